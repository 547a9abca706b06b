"""Which of a model's lowest modes are those of a rigid body, whose eigenvalues are rounding.

A small eigenvalue proves nothing alone: a fine mesh, a soft mount and a penalty tie all have one
that is tiny beside the terms of its strain energy. So it must also be within what the stiffness's
own digits explain, and stand well below the next.
"""

from typing import Any

import numpy as np
from jaxtyping import Float

_FEWEST_DIGITS, _MOST_DIGITS = 5, 14  # shorter numbers were typed, and are exact
# A negative eigenvalue shows rounding that later arithmetic hid. Others may have this much more.
_BESIDE_NEGATIVE, _MOST_HIDDEN = 100, 1e-5
# The largest ratio to the next eigenvalue: in any model, in one that is surely free, and in one
# that is surely rounded.
_GAP, _GAP_IF_FREE, _GAP_IF_ROUNDED = 1e-3, 0.02, 0.25
_BELOW_SOFTEST = 0.05  # of the least Kᵢᵢ/Mᵢᵢ, near which a soft attachment vibrates


def rounding_of(values: Float[np.ndarray, "values"]) -> float:
    """The largest relative error of numbers that have no more digits than these."""
    sizes = np.abs(values[values != 0])
    mantissas = sizes / 10 ** np.floor(np.log10(sizes))
    digits = next(
        count
        for count in range(_FEWEST_DIGITS - 1, _MOST_DIGITS + 1)
        if count == _MOST_DIGITS or np.abs(mantissas.round(count - 1) - mantissas).max() < 1e-14
    )
    if digits < _FEWEST_DIGITS:
        return 5 * 10.0**-_MOST_DIGITS
    is_single = not (np.frexp(sizes)[0] * 2**24 % 1).any()
    return max(5 * 10.0**-digits, 2.0**-24 * is_single)


def rigid_count(
    stiffness: Any,
    eigenvalues: Float[np.ndarray, "modes"],
    shapes: Float[np.ndarray, "dofs modes"],
    softest: float,
    slack: float,
) -> int:
    """Of ascending, mass-normalised modes, whose eigenvalues were found to within `slack`."""
    terms = np.sum(np.abs(shapes) * (abs(stiffness) @ np.abs(shapes)), axis=0)
    shares = np.sign(eigenvalues) * (np.abs(eigenvalues) - slack).clip(0) / terms.clip(1e-300)
    negative, sizes = -shares.min(), np.abs(eigenvalues)

    def all_within(share: float) -> np.ndarray:
        is_small = (np.abs(shares) <= share) & (eigenvalues < _BELOW_SOFTEST * softest + slack)
        return np.minimum.accumulate(is_small)[:-1]

    largest, following = np.maximum.accumulate(sizes)[:-1], eigenvalues[1:]
    gap: Any = np.where(sizes.min() < _GAP * following, _GAP_IF_FREE, _GAP)
    if negative > 5 * 10.0**-_MOST_DIGITS:
        gap = _GAP_IF_ROUNDED
    ends = all_within(rounding_of(stiffness.diagonal())) & (largest < gap * following)
    ends |= all_within(min(_BESIDE_NEGATIVE * negative, _MOST_HIDDEN)) & (
        largest < _GAP * following
    )
    return int(np.flatnonzero(ends)[-1]) + 1 if ends.any() else 0
