"""The criteria for the number of factors, and what each estimator applies them to."""

import numpy as np
import pytest
from estimators.literal import dynamic, linear
from numpy.testing import assert_allclose
from panels import arrays, faint, fit, fit_real

from defactor import DefactorError


def assert_criteria(data, rows, most):
    eigenvalues, values, choices = linear.criteria(rows, most)
    assert data["max_factors"] == most
    assert_allclose(data["eigenvalues"], eigenvalues, 1e-6, 1e-12)
    for name, expected in values.items():
        assert_allclose(data["criterion_value"].sel(criterion=name), expected, 1e-6, err_msg=name)
    assert data["criterion_choice"].to_series().dropna().to_dict() == choices
    return choices


@pytest.mark.parametrize("estimator", ["bai", "qmle"])
@pytest.mark.parametrize("shape", [(24, 11), (11, 20)])
def test_least_squares_counts_on_the_errors_of_the_largest_model(estimator, shape):
    frame = faint(*shape)
    y, x = (linear.transform(values, "twoway") for values in arrays(frame))
    fits = [linear.fe(y, x), *(linear.bai(y, x, count, 0) for count in (1, 2, 3))]
    data = fit(frame, estimator=estimator, effects="twoway").dataset
    assert data["n_factors"] == assert_criteria(data, y - x @ fits[-1].b, 3)["er"]
    assert_allclose(data["slopes_by_count"], [own.b for own in fits], 1e-6)
    assert_allclose(data["ssr_by_count"], [(own.e**2).sum() for own in fits])


@pytest.mark.parametrize(
    ("criterion", "shape", "most"), [("er", (30, 28), 8), ("ic3", (12, 20), 4), ("bic3", (9, 7), 2)]
)
def test_pc_counts_on_the_outcome_and_the_regressors_together(criterion, shape, most):
    frame = faint(*shape)
    y, x = (linear.transform(values, "twoway") for values in arrays(frame))
    data = fit(frame, estimator="pc", factors=criterion).dataset
    choices = assert_criteria(data, np.vstack([y, x[:, :, 0], x[:, :, 1]]), most)
    assert data["n_factors"] == choices[criterion]


def test_with_gaps_the_eigenvalues_are_those_of_a_pilot_fit():
    frame = faint(20, 12, gaps=0.05)
    y, x = (linear.transform(values, "twoway") for values in arrays(frame))

    def eigenvalues(slopes):
        return np.linalg.eigvalsh(dynamic.moments(y - x @ slopes))[::-1] / 12

    mu = eigenvalues(linear.pooled(y, x))
    first = np.argmax(np.append(mu.sum() / np.log(12), mu[:4]) / mu[:5])
    pilot = fit(frame, factors=int(first) + 1).tidy()["uncorrected"].to_numpy()
    assert_allclose(fit(frame).dataset["eigenvalues"], eigenvalues(pilot), atol=1e-5)


@pytest.mark.parametrize(
    ("estimator", "panel", "most", "expected"),
    [
        ("bai", "pwt", 8, [8, 1, 1, 2]),
        ("bai", "cigar", 8, [7, 1, 1, 3]),
        ("bai", "produc", 5, [5, 1, 1, 4]),
        ("pc", "pwt", 8, [8, 1, 1, 4]),
        ("pc", "cigar", 8, [6, 1, 3, 3]),
        ("pc", "produc", 5, [4, 1, 2, 4]),
    ],
)
def test_counts(estimator, panel, most, expected):
    result = fit_real(panel, estimator=estimator)
    choices = result.dataset["criterion_choice"]
    assert choices.sel(criterion=["bic3", "er", "gr", "ed"]).values.tolist() == expected
    assert (choices.sel(criterion=["ic1", "ic2", "ic3", "pc1", "pc2", "pc3"]) == most).all()
    assert result.dataset["n_factors"] == 1
    at_two = fit_real(panel, estimator=estimator, factors=2).tidy()["uncorrected"]
    assert_allclose(result.dataset["slopes_by_count"].sel(count=2), at_two, atol=1e-9)


@pytest.mark.parametrize(("gaps", "most"), [(0, 3), (3, 3), (4, 2)])
def test_gaps_leave_room_for_fewer_factors(gaps, most):
    # With three factors and both effects, 7 x 6 cells leave (6 - 3)(5 - 3) for the two slopes.
    frame = faint(7, 6).drop(range(0, 7 * gaps, 7))
    with pytest.raises(DefactorError, match=f"Use at most {most}"):
        fit(frame, factors=5)
