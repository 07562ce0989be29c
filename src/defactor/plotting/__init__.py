"""What figures are drawn with. `canvas` is for their authors, and `rendering` makes the files."""
