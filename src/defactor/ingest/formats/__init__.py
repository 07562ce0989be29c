"""Turns a file's bytes into a table, whichever program wrote them."""
