"""One invented panel in the layouts of real downloads, by the config and by `init`."""

import re
import shutil

import pytest
import yaml
from panels import assert_printed
from reading import DOWNLOADS, assert_is_the_download, download, said, warnings_of
from studies import Folder

import defactor
from defactor import DefactorError
from defactor.ingest.reader import read_panel
from defactor.pipeline.config.reader import read_config

EXAMPLES = yaml.safe_load((DOWNLOADS / "config.yaml").read_text())
WORLD_BANK = {"unit": "Country Code", "variable": "Indicator Code"}


def fit(name, **changes):
    model = {k: v for k, v in EXAMPLES["models"][name].items() if k != "panel"}
    options = EXAMPLES["panels"][name] | model | changes
    paths = options.pop("path")
    if isinstance(paths, str):
        return defactor.fit(DOWNLOADS / paths, tests=[], **options)
    entries = [entry | {"path": DOWNLOADS / entry["path"]} for entry in paths]
    return defactor.fit(entries, tests=[], **options)


@pytest.mark.parametrize("name", EXAMPLES["models"])
def test_every_download_gives_the_dummy_variable_regression(name):
    result = fit(name)
    assert result.dataset["n_obs"] == 177
    slopes = "0.90480142 0.39510856 0.25337691" if name == "yes_no" else "0.90205518 0.38927154"
    assert_printed(result.tidy()["estimate"], slopes)
    expected = {
        "fiscal_year_ends": "two dates of 'datadate'",
        "ids_once": "each 'code' stands only once",
        "apostrophes": "Côte d’Ivoire is Côte d'Ivoire",
    }
    of_the_model = ("lost to missing values", "Consider `vcov: cr3`")
    others = [text for text in result.warnings if not any(each in text for each in of_the_model)]
    assert [expected[name] in message for message in others] == [True] * (name in expected)


@pytest.mark.parametrize("name", ["worldbank_aggregates", "other_aggregates"])
def test_aggregates_are_named_until_the_model_leaves_them_out(name):
    first, *others = EXAMPLES["models"][name]["exclude_units"]
    result = fit(name, exclude_units=[first])
    (named,) = re.findall(r"aggregates of others: (.*)\. If so", "\n".join(result.warnings))
    assert sorted(named.split(", ")) == sorted(others)
    assert first not in result.summary()


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("missing_code.csv", {}, r"-999 lies far .* 'y', 'x'.* `missing: \[-999\]`"),
        ("quarter_dash.csv", {"time": "period"}, "read as quarters. Set `frequency`"),
        (
            "sdmx_by_sex.csv",
            {"unit": ["geo", "sex"], "time": "TIME_PERIOD", "variable": "indic"},
            "'sex' is part of `unit` and has the total 'T'",
        ),
    ],
)
def test_warnings(name, options, message):
    assert re.search(message, warnings_of(download(name, **options)))


@pytest.mark.parametrize(
    ("name", "note"),
    [
        ("two_digit_years.csv", "read as 1995 to 2010"),
        ("percent.csv", "percentages in 'x'"),
        ("brackets.csv", "brackets in 'x' are negative"),
        ("spaces.txt", "separated by spaces"),
    ],
)
def test_notes(name, note):
    assert note in said(download(name))


def test_other_options_read_them_too():
    options = {"unit": "REF_AREA", "time": None, "variable": "UNIT_MEASURE"}
    assert_is_the_download(download("bis_two_measures.csv", where={"VALUE": "R"}, **options))
    for name, options in (
        ("eurostat_stacked.xlsx", {"unit": "TIME", "time": None, "table": "output"}),
        ("eurostat_years_down.xlsx", {"unit": None, "time": "GEO (Labels)", "sheet": 2}),
    ):
        assert_is_the_download(download(name, value="y", **options), ["y"])


def test_duplicates_name_the_column_that_tells_them_apart():
    with pytest.raises(DefactorError, match=r"differ in 'sex'.*`where: {sex: T}`"):
        fit("sdmx_by_sex", where=None)
    with pytest.raises(DefactorError, match=r"`time: \[year, quarter\]`"):
        download("year_quarter.csv")


def test_reruns_and_the_audit_follow_every_entrys_file(tmp_path):
    for name in ("merge_long.csv", "merge_wide.csv"):
        shutil.copy(DOWNLOADS / name, tmp_path)
    study = Folder(tmp_path, {key: {"merge": EXAMPLES[key]["merge"]} for key in EXAMPLES}).save()
    output = study.command("run").output
    assert "12 units and 16 periods" in output
    assert "0.902" in output
    assert study.command("audit").status == 0
    second = tmp_path / "merge_wide.csv"
    second.write_bytes(second.read_bytes().replace(b",1.1,", b",1.2,", 1))
    for command in ("audit", "status"):
        assert "merge_wide.csv" in study.command(command).output


def initialised(tmp_path, name):
    outcome = Folder(tmp_path).command("init", DOWNLOADS / name)
    assert (tmp_path / "config.yaml").exists() == (outcome.status == 0)
    return outcome


# The other formats take the same route as these, once they are a table.
GUESSES = {
    **{
        panel["path"]: {key: value for key, value in panel.items() if key != "path"}
        for panel in EXAMPLES["panels"].values()
        if isinstance(panel["path"], str) and not panel["path"].endswith(("xpt", "bdat", "rds"))
    },
    "sdmx_by_sex.csv": {"unit": "geo", "time": "TIME_PERIOD", "variable": ["indic", "sex"]},
    "quarter_dash.csv": {"unit": "code", "time": "period"},
    "units_across_x.csv": {"time": "date"},
    "merge_long.csv": {"unit": "countrycode", "time": "year"},
    "merge_wide.csv": WORLD_BANK,
}


@pytest.mark.parametrize("name", GUESSES)
def test_init_guesses_unaided(tmp_path, name):
    output = initialised(tmp_path, name).output
    written = yaml.safe_load((tmp_path / "config.yaml").read_text())["panels"]["data"]
    assert written == {"path": str(DOWNLOADS / name), **GUESSES[name]}
    assert ("12 units and 16 periods" in output) != ("look like aggregates" in output)
    assert ("written into `missing`" in output) == (name == "missing_code.csv")


@pytest.mark.parametrize(
    ("name", "names"),
    [("units_across_sheets.xlsx", "yx"), ("eurostat_years_down.xlsx", ["Sheet 1", "Sheet 2"])],
)
def test_init_merges_sheets_with_a_series_each(tmp_path, name, names):
    initialised(tmp_path, name)
    options = read_config(tmp_path / "config.yaml").panels["data"].read_options()
    assert_is_the_download(read_panel([DOWNLOADS / name] * 2, options).to_dataset(), names)


@pytest.mark.parametrize(
    ("name", "phrases"),
    [
        ("french_blocks.csv", ["`table`", "Value Weighted", "Equal Weighted", "Totals -- Annual"]),
        ("eurostat_stacked.xlsx", ["`table`", "Output", "Input", "Prices"]),
        ("two_units.csv", ["too few units"]),
    ],
)
def test_init_names_the_choice(tmp_path, name, phrases):
    outcome = initialised(tmp_path, name)
    assert outcome.status != 0
    assert [phrase for phrase in phrases if phrase not in outcome.output] == []
