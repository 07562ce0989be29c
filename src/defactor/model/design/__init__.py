"""Builds a model's design: its terms and their roles, its weights and its sample."""
