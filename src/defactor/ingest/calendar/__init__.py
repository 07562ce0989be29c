"""Parses period labels and places them on one regular calendar."""
