"""What a method is given besides the data, and what it hands back.

A method is a module with `fit(structure, data, options) -> Fit` and a line in `expand.METHODS`.
It runs with float64 on, and never sees a realisation that has an empty mode.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy.typing import ArrayLike

from jaxmodal._result import JointPosterior


@dataclass(frozen=True)
class Options:
    """The options of `expand`, as the user gave them. Each method checks those that it uses."""

    penalty: float | str = 1000.0
    solver: str = "bfgs"
    kernel: str | Callable[..., Any] = "squared-exponential"
    start: ArrayLike | None = None
    bounds: ArrayLike | None = None
    max_evaluations: int | None = None
    model_shapes: ArrayLike | None = None
    # Studies set this: a realisation's result must not depend, even in its last digit, on the
    # size of its batch or its place there.
    reproducible: bool = False


@dataclass(frozen=True)
class Fit:
    """A method's answer for a batch. The fields are those of `Expansion`, with `Status` codes."""

    mean: Float[np.ndarray, "realizations stations modes"]
    status: Int[np.ndarray, "realizations"]
    std: Float[np.ndarray, "realizations stations modes"] | None = None
    hyperparameters: Float[np.ndarray, "realizations modes 2"] | None = None
    objective: Float[np.ndarray, "realizations"] | None = None
    penalty: Float[np.ndarray, "realizations"] | None = None
    evaluations: Int[np.ndarray, "realizations"] | None = None
    beam_weight: Float[np.ndarray, "realizations modes"] | None = None
    joint: JointPosterior | None = None
    settings: dict[str, Any] = field(default_factory=dict)
    # The text of each possible warning, and the realisations that it applies to.
    warnings: dict[str, Bool[np.ndarray, "realizations"]] = field(default_factory=dict)
