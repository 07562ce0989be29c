import numpy as np
import pytest
from numpy.testing import assert_allclose
from panels import fit, fit_real, invented, warned

from defactor import DefactorError


def test_cr3_is_the_leave_one_unit_out_jackknife_under_unit_effects():
    frame, options = invented(12, 8), {"estimator": "fe", "effects": "unit"}
    full = fit(frame, vcov="cr3", **options)
    slopes = [fit(frame[frame["id"] != i], **options).tidy()["estimate"] for i in range(1, 13)]
    changes = np.array(slopes) - full.tidy()["estimate"].to_numpy()
    assert_allclose(full.dataset["vcov"], 11 / 12 * changes.T @ changes)


def test_cr3_is_suggested_only_where_it_would_help():
    assert warned(fit_real("cigar", factors=1), "vcov: cr3")
    assert not warned(fit_real("cigar", factors=1, vcov="cr3"), "vcov: cr3")
    assert not warned(fit_real("pwt", factors=1), "vcov: cr3")
    assert warned(fit(invented().iloc[1:], factors=1), "vcov: cr3")


def test_pesarans_variance_names_the_units_that_rule_it_out():
    frame = invented()
    frame.loc[frame["id"] == 9, "x2"] = 3.0
    with pytest.raises(DefactorError, match=r"collinear in 9\."):
        fit(frame, estimator="fe", effects="unit", vcov="pesaran")


def test_a_slope_that_rests_on_one_unit_gets_no_clustered_error():
    frame = invented()
    frame["x2"] *= frame["id"] == 1
    with pytest.raises(DefactorError, match="'x2' varies in too few units"):
        fit(frame, estimator="fe", effects="unit")
