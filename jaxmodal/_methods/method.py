"""What a method is, what it is given besides the data, and what it hands back.

A method runs with float64 on, and never sees a realisation that has an empty mode.
"""

import sys
from collections.abc import Callable, Collection
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy.typing import ArrayLike

from jaxmodal._results.data import JointPosterior, Sampler
from jaxmodal._structures.measurements import Measurements

# The fields of `Options` that are the user's to set.
USER_OPTIONS = (
    *("penalty", "extra_penalty", "solver", "kernel", "start", "bounds", "max_evaluations"),
    "model_shapes",
)


@dataclass(frozen=True)
class Options:
    """The options of `expand`, as the user gave them. Each method checks those that it uses."""

    penalty: float | str = 1000.0
    solver: str = "bfgs"
    kernel: str | Callable[..., Any] = "squared-exponential"
    start: ArrayLike | str | None = None
    bounds: ArrayLike | None = None
    max_evaluations: int | None = None
    model_shapes: ArrayLike | None = None
    extra_penalty: Callable[..., Any] | None = None
    # Studies set these. A realisation's result must not depend, even in its last digit, on the
    # size of its batch or its place there; and messages count realisations as the study does.
    reproducible: bool = False
    first_realization: int = 0

    @property
    def given(self) -> list[str]:
        """The options that differ from their defaults."""
        values = {name: getattr(self, name) for name in USER_OPTIONS}
        return [
            name
            for name, value in values.items()
            if not isinstance(value, str | int | float | None) or value != getattr(Options, name)
        ]

    def only(self, names: Collection[str]) -> Self:
        """These options, and the default for every other."""
        return replace(self, **{x: getattr(Options, x) for x in USER_OPTIONS if x not in names})


@dataclass(frozen=True)
class Fit:
    """A method's answer for a batch. The fields are those of `Expansion`, with `Status` codes."""

    mean: Float[np.ndarray, "realizations freedoms modes"]
    status: Int[np.ndarray, "realizations"]
    std: Float[np.ndarray, "realizations freedoms modes"] | None = None
    hyperparameters: Float[np.ndarray, "realizations modes hyperparameters"] | None = None
    objective: Float[np.ndarray, "realizations"] | None = None
    penalty: Float[np.ndarray, "realizations"] | None = None
    evaluations: Int[np.ndarray, "realizations"] | None = None
    beam_weight: Float[np.ndarray, "realizations modes"] | None = None
    # Of a building: among the ux, uy and rz of each floor, and of each storey's drift.
    covariance: Float[np.ndarray, "realizations stations 3 3 modes"] | None = None
    drift_covariance: Float[np.ndarray, "realizations stations-1 3 3 modes"] | None = None
    sensor_gains: Float[np.ndarray, "realizations sensors"] | None = None
    model_modes: Int[np.ndarray, "realizations modes"] | None = None
    model_mac: Float[np.ndarray, "realizations modes"] | None = None
    model_frequencies: Float[np.ndarray, "realizations modes"] | None = None
    posterior: Any = None
    _drift_std: Float[np.ndarray, "realizations stations-1 modes"] | None = None
    _root: Float[np.ndarray, "realizations freedoms rank modes"] | None = None
    joint: JointPosterior | None = None
    sampler: Sampler | None = None
    settings: dict[str, Any] = field(default_factory=dict)
    # The text of each possible warning, and the realisations that it applies to.
    warnings: dict[str, Bool[np.ndarray, "realizations"]] = field(default_factory=dict)


class Method(NamedTuple):
    """A function from a structure and a batch of measurements to a fit, and what it heeds."""

    name: str
    fit: Callable[[Any, Measurements, Options], Fit]
    options: Collection[str]
    # Whether it can take this input at all, so that `validate` may try it unasked.
    suits: Callable[[Any, Measurements, Options], bool] = lambda *_: True
    # Whether it is tied to the structure's own stations, so that `validate` may add none.
    keeps_stations: bool = False


def is_physics(piece: Any) -> bool:
    """Whether it is a `Physics`. Asking imports nothing, as other methods need no engine."""
    module = sys.modules.get("jaxmodal._physics.physics")
    return module is not None and isinstance(piece, module.Physics)


def is_own(piece: Any) -> bool:
    """Whether a method, kernel or penalty term is an object of the user's, and no name."""
    return callable(piece) or is_physics(piece)


def name_of(piece: Any) -> str:
    """What to call a user's function, or a built-in one that was given by name."""
    if isinstance(piece, str):
        return piece
    if is_physics(piece):
        return piece.name
    inner = getattr(piece, "func", piece)  # of a `functools.partial`
    return getattr(piece, "__name__", None) or getattr(inner, "__name__", type(inner).__name__)
