"""The search and the bias correction for an unbalanced panel."""
