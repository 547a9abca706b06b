"""A user's function of one realisation, as a method over a batch.

It is first called on plain arrays. If it answers in JAX arrays and can be traced, a batch runs as
compiled code. Otherwise it is called once per realisation.
"""

import inspect
import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import jax
import numpy as np
from jaxtyping import Float

from jaxmodal._compute.batching import FEW, map_realizations
from jaxmodal._compute.tracing import pin
from jaxmodal._errors import InputError
from jaxmodal._limits import check_fits
from jaxmodal._methods.method import Fit, Options, name_of
from jaxmodal._progress import counted
from jaxmodal._status import Status
from jaxmodal._structures.base import AnyStructure
from jaxmodal._structures.measurements import Measurements

Answers = list[Float[np.ndarray, "realizations freedoms ... modes"]]  # means, and any std or root


def fit(
    function: Callable[..., Any], structure: AnyStructure, data: Measurements, options: Options
) -> Fit:
    """A realisation whose answer is not finite gets a status, and spoils no other."""
    calls = _Calls(function, structure, data, options)
    first, count = calls.one(0), len(data.shapes)
    check_fits(
        count * sum(x.size for x in first), f"{count:,} realisations", "expand them in parts"
    )
    is_worth_compiling = len(data.shapes) > FEW or options.reproducible
    answers = calls.compiled() if is_worth_compiling and isinstance(first[0], jax.Array) else None
    if answers is None:
        answers = calls.in_turn(first)
    is_finite = np.all([np.isfinite(x).reshape(len(x), -1).all(axis=1) for x in answers], axis=0)
    for part in answers:
        part[~is_finite] = np.nan
    found = Fit(answers[0], np.where(is_finite, Status.CONVERGED, Status.NOT_FINITE))
    if len(answers) == 1:
        return found
    if answers[1].ndim == 4:
        return _with_root(found, answers[1], structure)
    if (answers[1] < 0).any():
        raise InputError(f"method {name_of(function)!r} returned a negative standard deviation")
    return replace(found, std=answers[1])


def _with_root(
    found: Fit, root: Float[np.ndarray, "realizations freedoms rank modes"], structure: Any
) -> Fit:
    found = replace(found, std=np.linalg.norm(root, axis=2), _root=root, sampler=_draw_from_root)
    if structure.kind == "model":
        return found
    at_stations = root.reshape(len(root), len(structure.heights), -1, *root.shape[2:])
    drifts = np.diff(at_stations, axis=1) / np.diff(structure.heights)[:, None, None, None]
    if structure.kind == "line":
        return replace(found, _drift_std=np.linalg.norm(drifts[:, :, 0], axis=2))
    own, of_drift = (np.einsum("isarj,isbrj->isabj", x, x) for x in (at_stations, drifts))
    return replace(found, covariance=own, drift_covariance=of_drift)


def _draw_from_root(one: Any, count: int, random: np.random.Generator) -> np.ndarray:
    z = random.standard_normal((count, *one._root.shape[1:]))
    return np.einsum("frj,crj->cfj", one._root, z, optimize=True)


def asks_for_frequencies(function: Callable[..., Any]) -> bool:
    """Whether it has a parameter of that name."""
    try:
        return "frequencies" in inspect.signature(function).parameters
    except (TypeError, ValueError):  # compiled functions may have no signature
        return False


class _Calls:
    """The ways to call one function on one batch."""

    def __init__(
        self,
        function: Callable[..., Any],
        structure: AnyStructure,
        data: Measurements,
        options: Options,
    ) -> None:
        self.function, self.structure, self.data, self.options = function, structure, data, options
        self.name = f"method {name_of(function)!r}"
        # A sensor that measured no mode is left out, so that simple methods can be validated.
        self.measured = ~np.isnan(data.shapes).all(axis=2)
        self.frequencies = data.frequencies if asks_for_frequencies(function) else None

    def one(self, index: int) -> tuple[Any, ...]:
        """One realisation's answer. The function gets copies, which it is free to change."""
        data, rows = self.data, self.measured[index]
        given = data.sensors.places[rows], data.shapes[index, rows], data.noise[index, rows]
        hertz = {} if self.frequencies is None else {"frequencies": self.frequencies[index].copy()}
        try:
            return self._checked(self.function(self.structure, *given, **hertz))
        except Exception as error:
            number = self.options.first_realization + index
            error.add_note(f"This came from {self.name}, in realisation {number}.")
            raise

    def in_turn(self, first: tuple[Any, ...]) -> Answers:
        """Every realisation's answer, by a call each."""
        answers = [np.full((len(self.data.shapes), *x.shape), np.nan) for x in first]
        for index in counted(range(len(self.data.shapes)), "realisation"):
            parts = self.one(index) if index else first
            if [x.shape for x in parts] == [x.shape for x in first]:
                for answer, part in zip(answers, parts, strict=True):
                    answer[index] = part
            elif np.isfinite(parts[0]).all():
                raise InputError(
                    f"{self.name} returned a std for some realisations only, or roots of two ranks"
                )
        return answers

    def compiled(self) -> Answers | None:
        """Every realisation's answer by compiled code, if the function allows that."""
        data = self.data

        def traceable(shapes: jax.Array, noise: jax.Array) -> tuple[Any, ...]:
            return self._checked(self.function(self.structure, data.sensors.places, shapes, noise))

        if self.measured.all() and self.frequencies is None:
            # It may branch on its data, or pass them to NumPy. Real errors come back in turn.
            with suppress(Exception):
                pinned = pin(traceable, data.shapes[0], data.noise[0], identity=self.function)
                arguments = pinned, (), data.shapes, data.noise, self.options.reproducible
                return [np.array(x, dtype=float) for x in map_realizations(*arguments)]
        return None

    def _checked(self, returned: Any) -> tuple[Any, ...]:
        """The mean and any std, as (freedoms, modes), or any root, as (freedoms, rank, modes)."""
        if hasattr(returned, "converged"):  # a result of `expand` or `fit`
            returned = returned.mean, returned.std
        is_pair = isinstance(returned, tuple | list) and len(returned) == 2
        is_pair = is_pair and (isinstance(returned, tuple) or np.ndim(returned[0]) > 1)
        mean, std = returned if is_pair else (returned, None)
        named = {"mean": mean} | ({} if std is None else {"std": std})
        return tuple(self._checked_array(*item) for item in named.items())

    def _checked_array(self, part: str, values: Any) -> Any:
        layout, modes = self.structure.fixed.shape, self.data.shapes.shape[-1]
        expected = (
            f"expected mean or (mean, std), real arrays of shape {(*layout, modes)}: every "
            f"station, supports included, by every mode; or (mean, root), with a root of shape "
            f"({', '.join(map(str, layout))}, rank, {modes})"
        )
        with suppress(ValueError):
            values = values if isinstance(values, jax.Array) else np.asarray(values)
        if getattr(values, "dtype", np.dtype(object)).kind not in "iuf":
            raise InputError(f"{self.name} returned {values!s:.60}; {expected}")
        if part == "std" and (*values.shape[:-2], *values.shape[-1:]) == (*layout, modes):
            return values.reshape(math.prod(layout), -1, modes)
        if values.shape not in ((*layout, modes), layout if modes == 1 else None):
            raise InputError(f"{self.name} returned a {part} of shape {values.shape}; {expected}")
        return values.reshape(-1, modes)
