"""What an unbalanced panel costs, against a reference fit."""

import tracemalloc
from functools import partial

from default_fit import growth_with_gaps, in_turn
from design import FORMULA, best_of, draw

import defactor


def against_bai(estimator):
    fit = partial(defactor.fit, draw(1000, 200, 0.2), FORMULA, factors=2, tests=[])
    return partial(fit, estimator=estimator), fit


def against_balanced(estimator):
    fit = partial(defactor.fit, formula=FORMULA, estimator=estimator, factors=2, tests=[])
    return partial(fit, draw(1000, 200, 0.2)), partial(fit, draw(1000, 200))


# The job, its reference, what makes those two fits, and the target for the ratio of their times.
JOBS = [
    ("`qmle`", "`bai` on that panel", partial(against_bai, "qmle"), 3),
    ("`pc`", "`bai` on that panel", partial(against_bai, "pc"), 3),
    ("`quantile`", "its balanced fit", partial(against_balanced, "quantile"), 3),
]


def unbalanced():
    """At 1000 x 200 with 20% missing, and the count given."""
    print("| job | time | reference | its time | ratio | target |\n|---|---|---|---|---|---|")
    for name, reference, make, target in JOBS:
        own, other = in_turn(*make())
        verdict = f"{own / other:.1f} | {target}{', missed' * (own / other > target)}"
        print(f"| {name} | {own:.2f} s | {reference} | {other:.2f} s | {verdict} |", flush=True)
    sieve = partial(growth_with_gaps(), estimator="sieve", tests=["poolability", "sieve_delta"])
    seconds = best_of(sieve)[0]
    verdict = f"60 s{', missed' * (seconds > 60)}"
    print(f"| `sieve` with its tests, on `pwt_unbalanced` | {seconds:.1f} s | | | | {verdict} |\n")
    memory()


# The options of the fits whose memory is measured.
MEASURED = {
    "`ccep`, completed averages": {"estimator": "ccep", "gap_averages": "completed", "tests": []},
    "`quantile`": {"estimator": "quantile", "factors": 2},
    "`sieve` with its tests": {"estimator": "sieve", "sieve_terms": 2, "factors": 2, "draws": 3},
}


def memory():
    """The peak of what a fit allocates, with 50 periods and 20% missing."""
    print("| job | 1,000 units | 4,000 units |\n|---|---|---|")
    for name, options in MEASURED.items():
        peaks = []
        for panel in (draw(1000, 50, 0.2), draw(4000, 50, 0.2)):
            tracemalloc.start()
            defactor.fit(panel, FORMULA, **options)
            peaks.append(f"{tracemalloc.get_traced_memory()[1] / 1e6:.0f} MB")
            tracemalloc.stop()
        print(f"| {name} | {' | '.join(peaks)} |", flush=True)
