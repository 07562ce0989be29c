"""The long-run estimators' time against static ccemg, and its growth with the number of units."""

import os
import tracemalloc
import warnings

os.environ["OPENBLAS_NUM_THREADS"] = "1"

from design import FORMULA, best_of, draw

import defactor

TARGETS = {"ccemg": "", "csardl": 4, "csdl": 4, "pmg": 10, "amg": ""}


def measure(panel, estimator):
    def action():
        return defactor.fit(panel, FORMULA, estimator=estimator, tests=[])

    seconds = best_of(action, runs=9, budget=4)[0]
    tracemalloc.start()
    action()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds, peak


if __name__ == "__main__":
    warnings.simplefilter("ignore", defactor.DefactorWarning)
    print(
        "| estimator | 1,000 x 200 | over `ccemg` | target | time, memory at 10 times the units |"
    )
    print("|---|---|---|---|---|")
    small, large = draw(1000, 200), draw(10_000, 200)
    base = None
    for name, target in TARGETS.items():
        (seconds, peak), (longer, larger) = measure(small, name), measure(large, name)
        base = base or seconds
        growth = f"{longer / seconds:.1f}, {larger / peak:.1f}"
        print(
            f"| {name} | {seconds:.3f} s | {seconds / base:.1f} | {target} | {growth} |", flush=True
        )
