"""Interactive fixed effects: least squares over slopes, factors and loadings."""
