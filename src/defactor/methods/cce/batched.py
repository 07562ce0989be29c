"""The static CCE estimators on a batch of simulated outcomes."""

import numpy as np

from defactor.artifact import Artifact, values_of
from defactor.methods.batch import Batch, BatchFit, from_unit_moments
from defactor.numerics.averages import proxy_basis
from defactor.numerics.projection import remove_common
from defactor.numerics.regression import unit_cross


def fit_batch(batch: Batch, demeaned: Artifact, counts: Artifact, *, pooled: bool) -> BatchFit:
    """Fit every draw with the unlagged averages of the outcome and all the regressors.

    Only the outcome's average differs between draws, so it is removed after the others.
    """
    common, scales = values_of(demeaned, "observed"), values_of(counts, "average_scale")
    proxies = np.concatenate([values_of(counts, "averages")[1:], common])
    basis = proxy_basis(proxies, np.append(scales[1:], common.std(axis=1)))
    x, y = (remove_common(v, basis) for v in (values_of(demeaned, "x"), batch.raw(demeaned)))
    average = y.mean(axis=1)
    average /= np.linalg.norm(average, axis=1, keepdims=True)
    x_along, y_along = np.einsum("kit,bt->bik", x, average), y @ average[:, :, None]
    grams = unit_cross(x, x) - x_along[..., :, None] * x_along[..., None, :]
    sums = np.einsum("kit,bit->bik", x, y) - x_along * y_along
    return from_unit_moments(grams, sums, pooled=pooled)
