"""Common correlated effects: cross-section averages as proxies for the factors."""
