"""Limits BLAS to one thread, so that jobs do not compete for cores and sums keep one order."""

import os

VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


def ask_for_one_thread() -> None:
    """Set the limit for the libraries that have not been loaded yet."""
    os.environ.update(dict.fromkeys(VARIABLES, "1"))


def force_one_thread() -> None:
    """Also set the limit for libraries that are loaded already, as under plain `snakemake`."""
    from threadpoolctl import threadpool_limits

    ask_for_one_thread()
    threadpool_limits(1)
