"""Arranges a table's values by unit, period and series, however the table is laid out."""
