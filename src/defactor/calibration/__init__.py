"""Simulates panels from a fit, and measures how well the model's intervals cover in them."""
