"""What a model is: its terms, its sample, and what estimators and tests declare."""
