import numpy as np
from estimators.literal import linear

from defactor.numerics.components import spectrum
from defactor.numerics.criteria import apply_criteria


def test_every_choice_on_factors_of_fading_strength():
    rng, found = np.random.default_rng(0), set()
    for _ in range(40):
        strengths = rng.uniform(0, 1, 4) ** 2
        rows = (rng.normal(size=(30, 4)) * strengths) @ rng.normal(size=(4, 20))
        rows += rng.normal(size=(30, 20))
        expected = linear.criteria(rows, 6)[2]
        assert apply_criteria(spectrum(rows), 30, 20, 6).choices == expected
        found.add(expected["ed"])
    assert found >= {0, 1, 2, 3}


def test_data_of_exact_rank_give_that_rank():
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(30, 3)) @ rng.normal(size=(3, 20))
    choices = apply_criteria(spectrum(rows), 30, 20, 6).choices
    assert [choices[name] for name in ("er", "gr", "ic2", "ed")] == [3, 3, 3, None]
