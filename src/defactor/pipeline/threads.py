"""One BLAS thread for each job: jobs do not fight over cores, and sums keep one order."""

import os

VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


def ask_for_one_thread() -> None:
    """Takes effect in libraries that are not loaded yet."""
    os.environ.update(dict.fromkeys(VARIABLES, "1"))


def force_one_thread() -> None:
    """Takes effect in those that are, as under plain `snakemake`."""
    from threadpoolctl import threadpool_limits

    ask_for_one_thread()
    threadpool_limits(1)
