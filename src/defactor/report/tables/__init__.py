"""Tables for a paper. Each is described once, and a writer for each format renders it."""
