"""Cells to numbers, or to the codes of a text column."""
