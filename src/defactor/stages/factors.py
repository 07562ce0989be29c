"""The factors stage: how many factors there are, or what stands in for them."""

from defactor.artifact import Artifact, make_artifact
from defactor.errors import DefactorError, listing
from defactor.model.checks import require_balanced
from defactor.model.sample import Sample
from defactor.model.terms import Terms
from defactor.model.weights import require_unit_weights
from defactor.stages.call import Parts, Request
from defactor.stages.stage import Stage


def plan(request: Request) -> Stage:
    """Return the stage for this model."""
    own = request.bind(request.estimator.factors or no_factors)
    return Stage("factors", request, request.bind(factors), {"factors": own})


def factors(demeaned: Artifact, request: Request, parts: Parts) -> Artifact:
    """Check that the estimator takes these data, and then run its own count."""
    require_suited(demeaned, request)
    counts: Artifact = parts["factors"]()
    return counts


def require_suited(demeaned: Artifact, request: Request) -> None:
    """Refuse a sample, a formula or weights that the estimator's traits rule out."""
    traits = request.estimator.traits
    if not traits.unbalanced:
        require_balanced(Sample.of(demeaned), f"The {request.name} estimator")
    if traits.static_only and (terms := Terms.of(demeaned)).dynamic:
        raise DefactorError(
            f"The {request.name} estimator is for static models, but "
            f"{listing(terms.names[terms.past])} holds the outcome's past. Remove it, or use qmle, "
            "or ccemg with `bias: bootstrap`."
        )
    needs_regressor = traits.instruments or traits.by_quantile or traits.fits_curves
    if needs_regressor and not demeaned.sizes["term"]:
        raise DefactorError(f"The {request.name} estimator needs a regressor. Add one, or use bai.")
    if traits.weights != "observation":
        written = request.given.get("weights", "")
        require_unit_weights(demeaned, f"The {request.name} estimator", written)


def no_factors(demeaned: Artifact) -> Artifact:
    """Return a count of zero, for an estimator that declares no function for this stage."""
    return make_artifact(
        demeaned, n_factors=("", 0, "the number of latent factors: this method estimates none")
    )
