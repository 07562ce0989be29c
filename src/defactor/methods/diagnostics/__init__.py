"""Code that several diagnostic tests share."""
