"""`defaults: cautious`, which sets several options at once.

The values enter the model as if the user had typed them. Once released, the set never changes.
"""

from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from typing import Any

from defactor.calibration.scope import has_plain_lags
from defactor.errors import DefactorError
from defactor.stages.call import Request

# For every estimator that reads them. Each estimator declares its own under `cautious`.
SHARED = {"gap_averages": "completed"}

# Takes a model, and returns the options that its stages read, or refuses it.
OptionsRead = Callable[[Request], Collection[str]]


def with_cautious_defaults(request: Request, options_read: OptionsRead) -> Request:
    """Return the model with each cautious value that the user left open and its options allow."""
    wanted = {**SHARED, **request.estimator.cautious}
    wanted = {option: value for option, value in wanted.items() if option not in request.given}
    if wanted.get("bias") == "bootstrap" and not has_plain_lags(request.given):
        del wanted["bias"]
        # The data may yet show a lag in another form, whose bias then stays uncorrected.
        request = replace(request, refused=("bias",))
    for option, value in wanted.items():
        trial = replace(request, given={**request.given, option: value})
        try:
            if option in options_read(trial):
                request = replace(trial, chosen=(*request.chosen, option))
        except DefactorError as error:
            if option == "bias" and error.option == "intercept":
                options_read(request)  # which refuses a model that has no intercept in any case
                # A request for one more row must not change the slopes.
                raise DefactorError(
                    f"`defaults: cautious` sets `bias: {value}`. {error} Or set `bias: none`, "
                    "which leaves the slopes uncorrected.",
                    option="intercept",
                ) from None
            request = without_value(trial, option, error, by_data=False)
    return request


def without_value(request: Request, option: str, error: DefactorError, *, by_data: bool) -> Request:
    """Return the model with the classic default for a cautious value that met this `error`."""
    why = "these data refuse it" if by_data else "it does not go with the model's other options"
    note = (
        f"`defaults: cautious` would set `{option}: {request.given[option]}`, but {why}. The "
        f"classic default is used instead. The refusal reads: {error}"
    )
    return replace(
        request,
        given={key: value for key, value in request.given.items() if key != option},
        chosen=tuple(key for key in request.chosen if key != option),
        refused=(*request.refused, option),
        fallbacks=(*request.fallbacks, note),
    )


def open_to_refusal(given: Mapping[str, Any], chosen: Collection[str]) -> list[str]:
    """Return those of the `chosen` options of which only the data can show that they are refused.

    A cluster may be the period, weights may vary over time, and a column may be a ready-made lag.
    """
    risks = {
        "bias": given.get("bias") == "bootstrap",
        "vcov": "cluster" in given or "weights" in given,
    }
    return [option for option, at_risk in risks.items() if at_risk and option in chosen]
