"""The fixed cost of a fit, and of a bootstrap draw, on panels too small for much arithmetic."""

from functools import partial

from design import DYNAMIC, FORMULA, best_of, draw

import defactor

MODELS = {
    "fe": (FORMULA, {}),
    "ccemg": (FORMULA, {}),
    "bai": (FORMULA, {"factors": 2}),
    "ivmg": (DYNAMIC, {}),
}
DRAWS = 99


def milliseconds(action, runs):
    return 1000 * best_of(action, runs, budget=2)[0]


def small():
    print("| estimator | `fit` | with `tidy()` | a bootstrap draw | `fit`, 1,000 x 200 |")
    print("|---|---|---|---|---|")
    small, large = draw(30, 20), draw(1000, 200)
    for name, (formula, options) in MODELS.items():
        fit = partial(defactor.fit, formula=formula, estimator=name, tests=[], **options)
        times = (
            milliseconds(partial(fit, small), 60),
            milliseconds(lambda fit=fit: fit(small).tidy(), 60),
            milliseconds(partial(fit, small, vcov="bootstrap", draws=DRAWS), 5) / DRAWS,
            milliseconds(partial(fit, large), 25),
        )
        print(f"| {name} | {' | '.join(f'{each:.1f} ms' for each in times)} |", flush=True)
