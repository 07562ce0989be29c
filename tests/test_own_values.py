"""Categories, clusters, periods and `augment` use the values that the user's data hold."""

import shutil

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from reading import crossed
from studies import Folder

import defactor
from defactor import DefactorError

pytestmark = pytest.mark.filterwarnings("ignore::defactor.DefactorWarning")
QUARTERS = crossed(id=range(12), year=range(2001, 2009), quarter=[1, 2, 3, 4])
YEARS = crossed(id=range(12), year=range(2001, 2009))


def fit(frame, formula="y ~ x", **options):
    given = {"unit": "id", "time": "year", "estimator": "fe", "effects": "unit", "tests": []}
    return defactor.fit(frame, formula, **given | options)


def clustered_variance(frame, *names):
    """Of the within slope of y on x, with a cluster for each combination of these columns."""
    y, x = (frame[c] - frame.groupby("id")[c].transform("mean") for c in "yx")
    scores = x * (y - x * (x @ y) / (x @ x))
    return (scores.groupby([frame[name] for name in names]).sum() ** 2).sum() / (x @ x) ** 2


def variance(result):
    return result.tidy()["std_error"][0] ** 2


@pytest.mark.parametrize("codes", [["011", "11", "21"], ["11", "21", "31-33"]])
@pytest.mark.parametrize("as_file", [False, True])
def test_distinct_codes_are_distinct_categories_and_clusters(tmp_path, codes, as_file):
    frame = YEARS.assign(code=np.array(codes)[YEARS["id"] % 3])
    frame.to_csv(tmp_path / "p.csv", index=False)
    data = tmp_path / "p.csv" if as_file else frame
    assert_allclose(variance(fit(data, cluster="code")), clustered_variance(frame, "code"))
    by_code = fit(data, "y ~ C(code):x").tidy().set_index("term")["estimate"]
    for code, own in frame.groupby("code"):
        assert_allclose(by_code[f"C(code)[{code}]:x"], fit(own).tidy()["estimate"][0])


def test_a_column_of_mostly_numbers_is_categorical_only_if_asked():
    frame = YEARS.assign(code=np.array(["11", "21", "31-33"])[YEARS.index % 3])
    with pytest.raises(DefactorError, match=r"not a number.*C\(code\)"):
        fit(frame, "y ~ x + code")


@pytest.mark.parametrize("frame", [QUARTERS, QUARTERS[QUARTERS.index % 7 > 0]])
def test_clusters_of_periods(frame):
    def found(*cluster, **options):
        return variance(fit(frame, time=["year", "quarter"], cluster=list(cluster), **options))

    by_year, by_unit = clustered_variance(frame, "year"), clustered_variance(frame, "id")
    assert_allclose(found("year"), by_year)
    assert_allclose(found("year", "quarter"), clustered_variance(frame, "year", "quarter"))
    assert_allclose(
        found("id", "year"), by_unit + by_year - clustered_variance(frame, "id", "year")
    )
    # Eight clusters; a slope, the constant and 11 unit effects that are not nested in them.
    factor = 8 / 7 * (len(frame) - 1) / (len(frame) - 13)
    assert_allclose(found("year", small_sample=True), factor * by_year)


def test_any_column_that_changes_only_with_time_groups_the_periods():
    frame = YEARS.eval("pair = year // 2")
    assert_allclose(variance(fit(frame, cluster="pair")), clustered_variance(frame, "pair"))
    with pytest.raises(DefactorError, match="one that groups the periods"):
        fit(frame, cluster=["pair", "year"])
    with pytest.raises(DefactorError, match="cannot be clustered by period"):
        fit(frame, cluster="pair", estimator="mg")


def test_a_weight_of_a_base_year_is_refused_with_its_remedy():
    frame = YEARS.assign(w=(YEARS["id"] + 1.0).where(YEARS["year"] == 2001))
    with pytest.raises(DefactorError, match=r"`weights: mean\(w\)`"):
        fit(frame, weights="w")


def test_periods_may_be_named_as_the_file_writes_them():
    frame = crossed(id=range(4), year=[200111, 200112, 200201, 200202, 200203])
    assert fit(frame, periods=[200112, 200202]).glance()["nobs"][0] == 4 * 3


CHANGES = {
    "x": lambda f: f.assign(x=f["x"].mask(f.index == 16, 9.0)),  # it enters only through its lag
    "y": lambda f: f.assign(y=f["y"].mask(f.index == 5)),
    "kind": lambda f: f.assign(kind=f["kind"].replace("a", "b")),
}


@pytest.mark.parametrize("name", CHANGES)
def test_augment_refuses_other_data(name):
    frame = YEARS.assign(kind=np.array(["a", "b", "c"])[YEARS.index % 3], unused=1.0)
    result = fit(frame, "y ~ lag(x) + kind")
    with pytest.raises(DefactorError, match=f"column '{name}' differs"):
        result.augment(CHANGES[name](frame))
    for same in (frame.assign(unused=2.0), frame[["id", "year"]], frame.astype({"x": "float32"})):
        assert_allclose(result.augment(same)["fitted"], result.augment(frame)["fitted"])


def test_a_stored_model_refuses_other_data_even_without_its_panel(tmp_path):
    study = Folder(tmp_path, {"panels": {"p": {"path": "p.csv", "unit": "id", "time": "year"}}})
    study.config["models"] = {"m": {"panel": "p", "formula": "y ~ x", "estimator": "fe"}}
    study.create(YEARS).run()
    shutil.copytree(tmp_path / "results/models/m", tmp_path / "sent/models/m")
    for folder in ("results", "sent"):
        stored = defactor.load(tmp_path / folder / "models/m")
        assert stored.augment(YEARS)["in_sample"].all()
        with pytest.raises(DefactorError, match="column 'x' differs"):
            stored.augment(YEARS.assign(x=0.0))


def test_augment_takes_year_ends_that_differ_between_firms():
    month = np.array([3, 6, 12])[YEARS["id"] % 3]
    ends = pd.to_datetime({"year": YEARS["year"], "month": month, "day": 1}) + pd.offsets.MonthEnd()
    frame = YEARS.assign(year=ends)
    assert_allclose(fit(frame).augment(frame)["residual"], fit(YEARS).augment(YEARS)["residual"])


@pytest.mark.parametrize(
    ("frame", "options"),
    [
        (YEARS.assign(id=YEARS["id"].map("{:.1f}".format)), {}),
        (YEARS.assign(year=(YEARS["year"] - 1995).map("Wave {}".format)), {}),
        (
            QUARTERS.rename(columns={"quarter": "term"}),
            {"time": ["year", "term"], "frequency": "observed"},
        ),
    ],
)
def test_augment_finds_rows_however_their_keys_are_spelt(frame, options):
    y, x = (frame[c] - frame.groupby("id")[c].transform("mean") for c in "yx")
    residual = y - x * (x @ y) / (x @ x)
    assert_allclose(fit(frame, **options).augment(frame[5::3])["residual"], residual[5::3])


def test_appended_files_that_write_their_periods_differently_lose_no_rows():
    early = crossed(id=range(6), year=[200110, 200111, 200112])
    late = crossed(id=range(6), year=["2002-01", "2002-02", "2002-03"])
    with pytest.raises(DefactorError, match="periods run from '2001-10' to '2002-03'"):
        fit([early, late], sample="year <= 200202")
    assert fit([early, late], sample='year <= "2002-02"').dataset["residuals"].count() == 6 * 5


def test_a_refusal_names_the_time_column_as_the_data_do():
    frame = crossed(id=range(6), year=["01/31/2001", "02/28/2001", "03/31/2001"])
    with pytest.raises(DefactorError, match="Cannot put the column 'year' in order"):
        fit(frame, sample='year <= "02/28/2001"')


@pytest.mark.parametrize("codes", [["011", "11", "21", "42"], ["11", "21", "31-33", "42"]])
def test_codes_beside_stacked_series_are_clusters(codes):
    frame = YEARS.assign(industry=np.array(codes)[YEARS["id"] % 4])
    stacked = frame.melt(["id", "year", "industry"], ["y", "x"])
    options = {"variable": "variable", "value": "value", "small_sample": False}
    result = fit(stacked, cluster="industry", **options)
    assert_allclose(result.tidy()["std_error"] ** 2, clustered_variance(frame, "industry"))


def test_augment_takes_value_labels_that_are_numbers_themselves(tmp_path):
    sizes = pd.Categorical(np.array(["5", "10", "50"])[(YEARS["id"] + YEARS["year"] // 2) % 3])
    YEARS.assign(size=sizes).to_stata(tmp_path / "p.dta", write_index=False)
    result, frame = fit(tmp_path / "p.dta", "y ~ x + C(size)"), pd.read_stata(tmp_path / "p.dta")
    assert result.augment(frame)["in_sample"].all()
    with pytest.raises(DefactorError, match="'size' differs"):
        result.augment(frame.assign(size="5"))
