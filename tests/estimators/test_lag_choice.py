"""`lags: aic` and `bic`, against the criterion written out with each unit's least squares."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from panels import OUTSIDE_DATA, fit, noted, warned
from studies import Folder

import defactor
from defactor import DefactorError


def ardl(n=12, t=45):
    """y has two lags of its own and one of x1, and none of x2."""
    rng = np.random.default_rng(0)
    x1, x2, z, y = rng.normal(size=(4, n, t))
    for s in range(2, t):
        y[:, s] += 0.5 * y[:, s - 1] - 0.3 * y[:, s - 2] + x1[:, s] + x1[:, s - 1] + x2[:, s]
    unit, period = np.indices((n, t))
    columns = {"id": unit, "year": period, "y": y, "x1": x1, "x2": x2, "z": z}
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()})


FRAME = ardl()
SHORT = FRAME.query("(id > 0 or year < 15) and (id != 5 or year != 20)")


def by_loops(frame, criterion, most, dynamic):
    """In levels, with z and the current average of y in every regression."""
    wide = frame.pivot(index="year", columns="id")
    lagged = {(c, j): wide[c].shift(j) for c in ("y", "x1", "x2") for j in range(most + 1)}
    values = {}
    for p, q1, q2 in product(range(1, most + 1) if dynamic else [0], *[range(most + 1)] * 2):
        terms = [("y", j) for j in range(1, p + 1)]
        terms += [(c, j) for c, q in (("x1", q1), ("x2", q2)) for j in range(q + 1)]
        total = 0.0
        for unit in wide["y"]:
            rows = np.all([series[unit].notna() for series in lagged.values()], axis=0)
            x = np.column_stack([*(lagged[term][unit] for term in terms), wide["z"][unit]])
            x = np.c_[x, wide["y"].mean(axis=1), np.ones(len(x))][rows]
            if (n := rows.sum()) < most * dynamic + 2 * (most + 1) + 3 + 4:
                continue
            ssr = np.linalg.lstsq(x, wide["y"][unit][rows], rcond=None)[1][0]
            total += n * np.log(ssr / n) + (2 if criterion == "aic" else np.log(n)) * x.shape[1]
        values[(p, q1, q2)[not dynamic :]] = total
    return list(min(values, key=values.get))


@pytest.mark.parametrize("criterion", ["aic", "bic"])
@pytest.mark.parametrize("estimator", ["csardl", "pmg", "csdl"])
def test_the_model_is_that_with_the_best_orders_typed(estimator, criterion):
    options = {"estimator": estimator, "averages": ["y"], "py": 0, "short_run": ["z"]}
    result = fit(SHORT, lags=criterion, max_lags=3, **options)
    orders = by_loops(SHORT, criterion, 3, estimator != "csdl")
    assert result.dataset["chosen_lags"].values.tolist() == orders
    pd.testing.assert_frame_equal(result.tidy(), fit(SHORT, lags=orders, **options).tidy())
    assert noted(result, "The choice of lags leaves out 0")
    assert warned(result, "cut the distributed lag short") == (
        (estimator, criterion) == ("csdl", "bic")
    )


def test_bic_finds_the_true_orders_and_a_bootstrap_keeps_them():
    options = {"estimator": "csardl", "averages": "none", "vcov": "bootstrap", "draws": 9}
    result = fit(FRAME, lags="bic", **options)
    assert result.dataset["chosen_lags"].values.tolist() == [2, 1, 0]
    assert result.options["max_lags"] == 2 and noted(result, "the most that was tried")
    pd.testing.assert_frame_equal(result.tidy(), fit(FRAME, lags=[2, 1, 0], **options).tidy())
    pd.testing.assert_frame_equal(result.tidy(), fit(FRAME, **result.options).tidy())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lags": "aic", "max_lags": 12}, "Lower `max_lags`"),
        ({"lags": 1, "max_lags": 2}, "`max_lags` has no effect"),
        ({"lags": "aic", "estimator": "fe"}, "`lags` has no effect"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(DefactorError, match=message):
        fit(FRAME, **{"estimator": "csardl"} | options)


def test_a_run_chooses_again_when_the_averages_change(tmp_path):
    model = {"formula": "y ~ x1 + x2", "estimator": "csardl", "lags": "aic", "px": 0, "py": 0}
    panels = {"p": {"path": "p.csv", "unit": "id", "time": "year"}}
    study = Folder(tmp_path, {"panels": panels, "models": {"m": model}}).create(FRAME)
    study.run("--cores", 1)
    stored = defactor.load(study.results / "models/m")
    assert stored.summary() == fit(tmp_path / "p.csv", **model).summary()
    assert "models/m/design.nc: py: 0 -> 1" in study.set("m", py=1).command("status").output
    assert "design.nc" not in study.set("m", py=0, level=0.9).command("status").output


@pytest.mark.skipif(not OUTSIDE_DATA.exists(), reason="the data have no licence")
@pytest.mark.parametrize(("criterion", "orders"), [("aic", [2, 0, 1]), ("bic", [1, 0, 1])])
def test_the_orders_of_an_independent_prototype(criterion, orders):
    options = {"unit": "nation", "time": "year", "estimator": "pmg", "lags": criterion}
    result = defactor.fit(OUTSIDE_DATA / "ext_jasa2.csv", "c ~ pi + y", **options)
    assert result.dataset["chosen_lags"].values.tolist() == orders


def test_the_note_on_the_most_lags_follows_the_choice():
    result = fit(SHORT, estimator="pmg", lags="bic", max_lags=2, short_run="lag(z, 0:3)")
    assert noted(result, "The choice of lags leaves out")
    assert noted(result, "from up to 2 lags. - That is the most that was tried")


def test_a_table_shows_the_orders_whether_chosen_typed_or_default():
    models = {
        "chosen": fit(FRAME, estimator="pmg", lags="bic"),
        "typed": fit(FRAME, estimator="csardl", lags=[2, 1]),
        "listed": fit(FRAME, estimator="csdl", lags=[0, 2]),
        "default": fit(FRAME, estimator="csdl"),
        "static": fit(FRAME, estimator="fe"),
    }
    cells = defactor.compare(models, stats=["lags"]).to_frame().loc["Lag orders"].tolist()
    assert cells == ["2, 1, 0", "2, 1, 1", "0, 2", "3, 3", ""]


def test_the_spelling_of_other_programs_leads_to_max_lags():
    with pytest.raises(DefactorError, match="`max_lags`"):
        fit(FRAME, estimator="pmg", lags="aic", maxlags=2)
