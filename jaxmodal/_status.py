"""How the fit of one realisation ended."""

from enum import IntEnum

import numpy as np
from jaxtyping import Int, Shaped


class Status(IntEnum):
    """Why a fit ended. `str(status)` gives the reason and what to try.

    Stored studies hold these codes, so a code never changes its meaning.
    """

    CONVERGED = 0
    MAX_EVALUATIONS = 1
    STALLED = 2
    NOT_FINITE = 3
    EMPTY_MODE = 4
    UNSETTLED = 5

    def __str__(self) -> str:
        return _ADVICE[self]


_ADVICE = {
    Status.CONVERGED: "converged",
    Status.MAX_EVALUATIONS: (
        "the solver ran out of evaluations; raise max_evaluations or lower the penalty"
    ),
    Status.STALLED: (
        "the solver found no lower point although the gradient is not small; "
        "state a larger noise, lower the penalty or try another start"
    ),
    Status.NOT_FINITE: (
        "the fit is not finite; state a larger noise, and check any kernel, penalty, physics or "
        "method of your own"
    ),
    Status.EMPTY_MODE: "a mode is zero or missing at every sensor; leave that mode out",
    Status.UNSETTLED: (
        "the steps in z did not die away; make the physics smooth, and stable for every z, as "
        "exp(z) is, or centre it nearer the structure"
    ),
}


def as_statuses(codes: Int[np.ndarray, "batch"]) -> Shaped[np.ndarray, "batch"]:
    """An array of `Status` members, each of which can still explain itself."""
    return np.array(list(Status), dtype=object)[codes]
