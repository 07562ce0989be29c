"""Parses formulas and linear restrictions, and evaluates their terms on a panel."""
