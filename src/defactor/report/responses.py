"""The tables of responses over time."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from defactor.artifact import Artifact, values_of
from defactor.inference.clusters import Clusters, find_clusters
from defactor.methods.response_form import refusal
from defactor.methods.responses import COLUMNS, implied_responses
from defactor.model.sample import Sample, on_terms
from defactor.report.fitted import Fitted


def has_responses(model: Fitted) -> bool:
    """Return whether the model has stored responses, as the option `responses` asks."""
    return "response_estimate" in model.artifacts["corrected"]


def responses_up_to(model: Fitted, last: int) -> Artifact:
    """Compute the responses that a fitted model implies, up to the horizon `last`."""
    stored, define = model.artifacts, model.options.get("define")

    def clusters_of(sample: Sample) -> Clusters:
        if not (cluster := model.options.get("cluster")):
            return Clusters()
        if "panel" not in stored:
            raise refusal(
                "its clusters are in the stored panel, which is not beside the model's folder. "
                "Load the model from its own results folder, or set the option `responses`."
            )
        return find_clusters(stored["panel"], sample, cluster=cluster, define=define)

    design, demeaned = on_terms(stored["design"], stored["demeaned"]), stored["demeaned"]
    fit = stored["estimate"], stored["corrected"]
    return implied_responses(
        model.traits, design, demeaned, *fit, clusters_of, responses=last, define=define
    )


def projection_frame(models: Mapping[int, Fitted]) -> pd.DataFrame:
    """Return the slopes and derived rows of local projections, which are given by horizon."""
    frames = []
    for horizon, model in models.items():
        slopes, derived = model.slopes(), model.derived()
        names = derived["term"]
        derived = derived.assign(term=names.mask(names.isin(slopes["term"]), names + " (derived)"))
        frames += [rows.assign(horizon=horizon) for rows in (slopes, derived) if len(rows)]
    table = pd.concat(frames).assign(kind="projection")
    order = np.argsort(pd.factorize(table["term"])[0], kind="stable")
    return table.iloc[order][["term", "kind", "horizon", *COLUMNS]].reset_index(drop=True)


def response_frame(found: Artifact) -> pd.DataFrame:
    """Return stored responses with a row for each term, kind and horizon."""
    labels = [values_of(found, name) for name in ("response_term", "response_kind", "horizon")]
    terms, kinds, horizons = (each.ravel() for each in np.meshgrid(*labels, indexing="ij"))
    columns = {name: values_of(found, f"response_{name}").ravel() for name in COLUMNS}
    return pd.DataFrame({"term": terms, "kind": kinds, "horizon": horizons, **columns})
