"""Tables of four applied papers, on data that are not in the project."""

import pandas as pd
import pytest
import yaml
from panels import OUTSIDE_DATA, TEST_DATA

import defactor

CONFIG = yaml.safe_load((TEST_DATA / "applied" / "config.yaml").read_text())
EXPECTED = pd.read_csv(TEST_DATA / "applied" / "expected.csv")


def value(result, quantity, term):
    if quantity == "glance":
        return result.glance()[term][0]
    if quantity.startswith("test_"):
        table = result.tests().rename(columns={"test": "term"})
    else:
        table = result.derived() if quantity.startswith("derived_") else result.tidy()
    rows = table["term"].str.replace(" ", "") == term.replace(" ", "")
    return table[rows][quantity.removeprefix("test_").removeprefix("derived_")].iloc[0]


@pytest.mark.parametrize("model", EXPECTED["model"].unique())
def test_a_column_of_a_paper(model):
    options = dict(CONFIG["models"][model])
    panel = dict(CONFIG["panels"][options.pop("panel")])
    if not (path := OUTSIDE_DATA / panel.pop("path")).exists():
        pytest.skip(f"{path.name} is not here")
    result = defactor.fit(path, **panel, **options)
    for cell in EXPECTED[EXPECTED["model"] == model].itertuples():
        # Half a unit of the last digit, and a little for data in single precision.
        allowed = 0.5 * 10.0**-cell.decimals + 2e-6 * max(1, abs(cell.value))
        assert abs(value(result, cell.quantity, cell.term) - cell.value) <= allowed, cell
