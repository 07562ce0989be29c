import gc
import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # before numpy loads: the tests run in parallel

import pytest
from hypothesis import HealthCheck, settings

pytest.register_assert_rewrite("panels", "studies")

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=20,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_collection_finish():
    # Otherwise each fork, and each full collection, walks all that was imported.
    gc.freeze()
    gc.set_threshold(20_000, 20, 20)
