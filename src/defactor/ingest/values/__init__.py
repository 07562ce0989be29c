"""Converts a table's cells to numbers, or to the codes of a text column."""
