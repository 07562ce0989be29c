"""Numerical kernels, which take arrays and return arrays.

These conventions hold throughout, unless a docstring says otherwise:

- A panel is an array of shape (unit, time), or N x T.
- A stack holds several panels, with shape (series, unit, time). The regressors `x` are a stack.
- `observed` and `seen` are boolean (unit, time) masks of the observations that are present.
- `period` holds each time index's integer position in the calendar, so that gaps can be seen.
- A Gram matrix is a matrix of sums of products, such as X'X.
"""
