"""Formulas: parsing, evaluation on a panel, and linear restrictions on their terms."""
