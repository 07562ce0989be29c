"""Quantile regression with unit loadings on factors that are estimated first (Chen 2021).

Throughout, `tau` is the quantile, `u` holds residuals, `a` is the bandwidth of the logistic loss,
and `h` is that of the order-8 kernel.
"""
