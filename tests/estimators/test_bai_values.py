import numpy as np
import pytest
from numpy.testing import assert_allclose
from panels import BALANCED, assert_printed, fit_real, numbers, warned

BAI, PC = {"factors": 2}, {"estimator": "pc", "factors": 2}


def test_bai_sum_of_squares():
    ssr = [fit_real(panel, **BAI).dataset["ssr"] for panel in BALANCED]
    assert_printed(ssr, "27.37922509 1.25174741 0.17084366")


MINIMA = """\
pwt none 3|27.34086468|0.550211 -0.317809
pwt unit 1|57.00285487|0.534448 0.988987
cigar none 1|7.23446093|-1.039300 0.464567
cigar none 2|2.05023808|-0.634291 0.440173
cigar none 3|1.26767360|-0.513425 0.363366
produc none 1|0.89991204|-0.035481 0.197016 0.768353 -0.003685
produc none 2|0.28079386|-0.031466 0.157961 0.989154 0.000425
produc none 3|0.15272572|0.339594 -0.006158 1.059314 -0.001175
produc none 5|0.05650162|0.039804 -0.063546 0.936466 -0.002567
produc none 6|0.03712459|0.033600 -0.054597 0.912265 -0.003598
produc unit 1|0.33987079|-0.117308 0.104126 0.786897 -0.004886
produc unit 2|0.20184131|0.292483 0.019539 0.923334 -0.003204
produc time 2|0.22654966|-0.013106 0.105463 1.109497 0.001670
produc time 3|0.13323116|0.148403 -0.011166 1.027116 -0.000936
produc time 4|0.08661985|0.174679 -0.095191 1.075391 -0.001930"""


@pytest.mark.parametrize("line", MINIMA.splitlines(), ids=lambda line: line.partition("|")[0])
def test_global_minimum_among_several(line):
    problem, ssr, slopes = line.split("|")
    panel, effects, count = problem.split()
    result = fit_real(panel, effects=effects, factors=int(count))
    assert_printed(result.dataset["ssr"], ssr)
    assert_printed(result.tidy()["uncorrected"], slopes)


def test_the_minimum_at_which_other_packages_stop_is_stored_and_warned_of():
    result = fit_real("produc", effects="time", factors=2)
    assert_printed(result.dataset["minimum_ssr"], "0.22654966 0.2609")
    assert warned(result, "2 local minima")


@pytest.mark.parametrize(
    ("effects", "count", "expected"),
    [
        ("twoway", 1, "0.504486 0.016265 0.503238 0.011985 0.045923 0.174393"),
        ("twoway", 2, "0.464166 -0.044238 0.460541 -0.050932 0.037376 0.141865"),
        ("unit", 2, "0.523128 -0.785178 0.516705 -0.779731 0.036065 0.226082"),
        ("time", 1, "0.751300 0.677756 0.751989 0.677898 0.028269 0.127819"),
    ],
)
def test_bai_with_gaps(effects, count, expected):
    tidy = fit_real("pwt_unbalanced", effects=effects, factors=count).tidy()
    actual = np.concatenate([tidy[c] for c in ("uncorrected", "estimate", "std_error")])
    assert_allclose(actual, numbers(expected), rtol=0, atol=1e-5)


def test_the_count_with_late_entry_is_that_of_release_0_2():
    """Its fits at five and six factors diverge, and end where they do only by the same route."""
    data = fit_real("pwt_unbalanced", tests=[]).dataset
    ssr = "295.8324 104.4449 51.7207 34.5565 24.89837 18.32718 13.43663 10.54194 8.65756"
    second = "0.0891 0.0163 -0.0442 0.0421 0.1144 -0.1319 -0.2265 0.3216 0.2804"
    assert_allclose(data["ssr_by_count"], numbers(ssr), 1e-4)
    assert_allclose(data["slopes_by_count"][:, 1], numbers(second), atol=0.01)
    assert_allclose(data["eigenvalues"][:3], [0.02640973742, 0.00743181825, 0.00331590676], 1e-6)
    assert data["n_factors"] == 1
