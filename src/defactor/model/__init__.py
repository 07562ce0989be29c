"""What a model is: its terms and its sample, and what estimators and tests declare."""
