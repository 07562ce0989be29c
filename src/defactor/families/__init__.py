"""What a family of estimators or tests shares: averages, instruments, factors, sieves."""
