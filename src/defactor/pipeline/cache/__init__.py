"""Decides which steps are out of date, and stores and restores their results."""
