import numpy as np
import pandas as pd

from defactor.plotting.rendering import render, styled
from defactor.report.figures.specification_curve import specification_curve


def test_each_estimate_stands_above_its_own_choices():
    rows = pd.DataFrame(
        {
            "factors": ["1", "1", "2", "2"],
            "vcov": ["$a$", "b", "$a$", "b"],
            "quantile": np.nan,
            "estimate": [3.0, -2.0, 0.5, 1.5],
        }
    ).eval("conf_low = estimate - 1\nconf_high = estimate + 1")
    with styled():
        figure = specification_curve("x", rows, {"factors": "12", "vcov": ["$a$", "b"]}, "95%")
    upper, lower = figure.axes
    clear, unclear = (
        line.get_xydata().tolist() for line in upper.lines if line.get_marker() == "o"
    )
    assert (clear, unclear) == ([[1, -2], [3, 1.5], [4, 3]], [[2, 0.5]])
    assert upper.lines[2].get_xydata()[:2].tolist() == [[2, -0.5], [2, 1.5]]
    labels = {text.get_position()[1]: text.get_text().replace("\\", "") for text in lower.texts}
    marks = {(x, labels[y]) for line in lower.lines for x, y in line.get_xydata()}
    by_place = [{label for x, label in marks if x == place} for place in (1, 2, 3, 4)]
    assert by_place == [{"1", "b"}, {"2", "$a$"}, {"2", "b"}, {"1", "$a$"}]
    assert b">$a$<" in render(figure, "svg")
