"""Counts such as `ed+1`, whose spare factors must not leave the user with an unsound fit."""

from collections.abc import Callable

import numpy as np

from defactor.artifact import Artifact, annotate, extended, values_of
from defactor.errors import DefactorError, counted
from defactor.messages import Rank, WarningMessage
from defactor.methods.ife.unbalanced import usable_sample
from defactor.numerics.criteria import NEGLIGIBLE, split_criterion
from defactor.numerics.ife.minima import Search
from defactor.numerics.ife.unbalanced.search import UnbalancedProblem
from defactor.numerics.ife.unbalanced.sound import sound_search

ProblemOf = Callable[[Artifact], UnbalancedProblem]


def has_spare(factors: int | str) -> bool:
    """Return whether this value of `factors` adds a number to a criterion."""
    return isinstance(factors, str) and split_criterion(factors)[1] > 0


def chose_spare(counts: Artifact) -> bool:
    """Return whether the stored count came from a criterion plus a number."""
    return has_spare(counts.attrs.get("criterion", 0))


def sound_fit(
    demeaned: Artifact, count: int, problem_of: ProblemOf
) -> tuple[int, Artifact, Search | None]:
    """Return the largest count up to `count` with a sound fit, its sample and its search.

    There is no search if that sample is balanced or has no factor, since neither can diverge.
    """
    for n_factors in range(count, 0, -1):
        try:
            data = usable_sample(demeaned, n_factors)[0]
        except DefactorError:
            continue
        if values_of(data, "sample").all():
            return n_factors, data, None
        if (search := sound_search(problem_of(data), n_factors)).minima:
            return n_factors, data, search
    return 0, demeaned, None


def with_sound_count(counts: Artifact, demeaned: Artifact, problem_of: ProblemOf) -> Artifact:
    """Lower a count with spare factors to the largest that has a sound fit.

    That gets a note, or a warning if more than the spare factors are lost.
    """
    if not chose_spare(counts):
        return counts
    wanted = most = int(values_of(counts, "n_factors"))
    if "ssr_by_count" in counts:  # after an exact fit, nothing is left for a spare factor
        ssr = values_of(counts, "ssr_by_count")
        most = int(np.flatnonzero(ssr <= NEGLIGIBLE * ssr[0]).min(initial=wanted))
    if values_of(demeaned, "sample").all():
        converged = ~np.isnan(values_of(counts, "slopes_by_count")[: most + 1]).any(axis=1)
        found = int(np.flatnonzero(converged)[-1])
    else:
        found = sound_fit(demeaned, most, problem_of)[0]
    if found == wanted:
        return counts
    note = (
        f"`{counts.attrs['criterion']}` gave {counted(wanted, 'factor')}, but the fit uses "
        f"{found}. With more, the search did not converge, a loading grew without bound, or too "
        "little was left to fit."
    )
    lowered = extended(counts, n_factors=("", found, "the number of latent factors that is used"))
    if found >= min(most, wanted - split_criterion(counts.attrs["criterion"])[1]):
        return annotate(lowered, notes=[note])
    text = (
        f"{note} That is fewer than the criterion itself found, so the slopes may be biased. "
        "Give `factors` as a number, which has a fuller search, and compare."
    )
    return annotate(lowered, warnings=[WarningMessage("more_factors", Rank.BIAS, text)])
