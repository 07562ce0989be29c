"""Statistical code that several estimators or tests share, grouped by method."""
