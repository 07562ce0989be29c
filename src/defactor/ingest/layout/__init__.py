"""A table to cells by unit, period and series, however it is laid out."""
