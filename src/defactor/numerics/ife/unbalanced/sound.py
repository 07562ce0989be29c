"""A quick search for a sound minimum, at a count that includes a spare factor.

A spare factor fits noise, so there are many minima of nearly equal height and any of them serves.
But it can also drift into the missing observations, where its loadings diverge.
"""

from contextlib import suppress

import numpy as np

from defactor.numerics.ife.minima import Search
from defactor.numerics.ife.unbalanced.descent import quasi_newton
from defactor.numerics.ife.unbalanced.model import State
from defactor.numerics.ife.unbalanced.nested import SWEEPS, NestedFits
from defactor.numerics.ife.unbalanced.search import UnbalancedProblem

ROUGH_TOLERANCE, ROUGH_STEPS = 1e-7, 80
MOST_POLISHED = 3


def sound_search(problem: UnbalancedProblem, count: int) -> Search:
    """Return a minimum with `count` factors whose loadings do not diverge, if one is found.

    A few starts take cheap steps. The lowest are then run to convergence, until one is sound.
    """
    model, nested = problem.solver, NestedFits(problem.solver)
    starts = [] if nested.at(count - 1) is None else nested.extended(count - 1, 2)
    slopes = problem.starting_slopes(count)[: 3 if len(problem.pooled) else 1]
    rough: list[tuple[float, State, int]] = []
    for state in (*starts, *(problem.first_state(each, count) for each in slopes)):
        with suppress(np.linalg.LinAlgError):
            for _ in range(SWEEPS):
                state = model.sweep(state)[0]
            state, steps, _ = quasi_newton(model, state, ROUGH_TOLERANCE, ROUGH_STEPS)
            rough.append((model.concentrate(state).ssr, state, SWEEPS + steps))
    lowest = sorted(rough, key=lambda each: each[0])[:MOST_POLISHED]
    for tried, (_, state, steps) in enumerate(lowest, start=1):
        if minimum := problem.polished(state, steps):
            return Search([minimum], tried)
    return Search([], len(lowest))
