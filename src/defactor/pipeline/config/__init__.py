"""Reads a study's config file and turns it into steps."""
