"""Sieve regression with common correlated effects, and its tests (Jin and Su 2010)."""
