"""The real panels with a lagged outcome."""

from panels import FORMULAS, fit_real

LONG = (
    "log(sales) ~ lag(log(sales)) + lag(log(sales), 2) + log(price/cpi) + log(ndi/cpi)"
    " + lag(log(price/cpi)) + log(lag(ndi)/lag(cpi))"
)


def fit_dynamic(panel, **options):
    outcome, regressors = FORMULAS[panel].split(" ~ ")
    formula = options.pop("formula", f"{outcome} ~ lag({outcome}) + {regressors}")
    return fit_real(panel, formula, **{"estimator": "iv", **options})


def facts(result):
    data = result.dataset
    found = {name: data[name].item() for name in data if not data[name].ndim}
    if "block" in data.dims:
        counts = data["instrument_factor_count"].to_series()
        found |= {
            "m_x": counts.filter(like="lag 0").tolist(),
            "m_0": counts.get("double defactoring"),
        }
    return found
