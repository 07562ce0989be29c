"""What an unbalanced panel costs, against a reference fit."""

from functools import partial

from default_fit import in_turn
from design import FORMULA, draw

import defactor


def against_bai(estimator):
    fit = partial(defactor.fit, draw(1000, 200, 0.2), FORMULA, factors=2, tests=[])
    return partial(fit, estimator=estimator), fit


# The job, its reference, what makes those two fits, and the target for the ratio of their times.
JOBS = [
    ("`qmle`", "`bai` on that panel", partial(against_bai, "qmle"), 3),
    ("`pc`", "`bai` on that panel", partial(against_bai, "pc"), 3),
]


def unbalanced():
    """At 1000 x 200 with 20% missing, and the count given."""
    print("| job | time | reference | its time | ratio | target |\n|---|---|---|---|---|---|")
    for name, reference, make, target in JOBS:
        own, other = in_turn(*make())
        verdict = f"{own / other:.1f} | {target}{', missed' * (own / other > target)}"
        print(f"| {name} | {own:.2f} s | {reference} | {other:.2f} s | {verdict} |", flush=True)
