"""A file's bytes to a table, whatever program wrote them."""
