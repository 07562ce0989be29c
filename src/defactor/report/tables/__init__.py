"""Tables for a paper: one description, and a writer for each format."""
