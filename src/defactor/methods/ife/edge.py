"""The warning that Onatski's criterion finds more factors than the eigenvalue ratio did."""

import numpy as np

from defactor.artifact import Artifact, values_of
from defactor.inference.scores import Covariance, ExtraWarnings
from defactor.messages import Rank, WarningMessage
from defactor.methods.ife.fit import moved_slopes
from defactor.methods.ife.spare import ProblemOf
from defactor.methods.ife.unbalanced import least_squares_eigenvalues
from defactor.numerics.criteria import CRITERIA, edge_distribution
from defactor.numerics.ife.unbalanced.nested import NestedFits


def more_by_edge(
    demeaned: Artifact, counts: Artifact, estimate: Artifact, level: float, problem_of: ProblemOf
) -> ExtraWarnings:
    """Return a check of whether `ed` finds more factors than `er` did, and they move a slope."""

    def extra_warnings(_: str, covariance: Covariance) -> list[WarningMessage]:
        if counts.attrs.get("criterion") != "er":
            return []
        count = int(values_of(counts, "n_factors"))
        more = int(np.nan_to_num(values_of(counts, "criterion_choice")[CRITERIA.index("ed")]))
        if more <= count and not values_of(demeaned, "sample").all():
            # The pairwise eigenvalues hide weaker factors from `ed` too.
            most, nested = (
                int(values_of(counts, "max_factors")),
                NestedFits(problem_of(demeaned).model),
            )
            more = edge_distribution(least_squares_eigenvalues(nested, "ed", most), most) or 0
        before, after = (
            values_of(estimate, "uncorrected"),
            values_of(counts, "slopes_by_count")[more],
        )
        moved, moves = moved_slopes(estimate, before, after, level, covariance)
        text = (
            f"The criterion `ed` finds more factors than `er` ({more}, not {count}), and with them "
            f"the slope of {moves}: more than its margin of error. The count may be too low. Use "
            "`defaults: cautious`."
        )
        warning = WarningMessage("more_factors", Rank.BIAS, text, moved)
        return [warning] if moves and more > count else []

    return extra_warnings
