"""Least squares with interactive fixed effects (Bai 2009).

The sum of squares is not convex, so the searches run from several starts. Throughout, `count` is
the number of factors r, and k is the number of regressors.
"""
