"""The one entry to every method."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from importlib import import_module
from typing import Any

import jax
import numpy as np
from jaxtyping import Bool, Int
from numpy.typing import ArrayLike

from jaxmodal._errors import InputError, ModalWarning, check_choice
from jaxmodal._measurements import Measurements, check_measurements
from jaxmodal._methods.fit import Fit, Options
from jaxmodal._metrics import mass_cosines
from jaxmodal._result import PER_REALIZATION, Expansion
from jaxmodal._status import Status, as_statuses
from jaxmodal._structure import Structure

# Each method's module, imported on first use.
METHODS = {
    "cons-sogp": "jaxmodal._methods.cons_sogp",
    "sogp": "jaxmodal._methods.sogp",
    "beam": "jaxmodal._methods.beam",
    "spline": "jaxmodal._methods.spline",
    "serep": "jaxmodal._methods.serep",
}
_SAME_SHAPE = 0.9999  # the cosine between two modes at the sensors


def expand(
    structure: Structure,
    sensors: ArrayLike,
    shapes: ArrayLike,
    noise: ArrayLike | str | None = None,
    method: str = "cons-sogp",
    penalty: float | str = 1000.0,
    solver: str = "bfgs",
    *,
    kernel: str | Callable[..., Any] = "squared-exponential",
    start: ArrayLike | None = None,
    bounds: ArrayLike | None = None,
    max_evaluations: int | None = None,
    mode_numbers: ArrayLike | None = None,
    model_shapes: ArrayLike | None = None,
) -> Expansion:
    """Expand mode shapes from a few sensors to every station of a structure.

    Args:
        structure: The stations, mass and supports.
        sensors: Sensor heights in the structure's unit, in any order, at or between stations.
        shapes: (sensors, modes), or (realizations, sensors, modes) for a batch. NaN means not
            measured. Complex shapes are rotated to the best real ones. A pyOMA2 result will do.
        noise: The standard deviation of `shapes`: a number, (modes,), (sensors, modes), or a
            percentage of each mode's largest value such as "2%" (the default, with a warning).
        method: "cons-sogp", "sogp", "beam", "spline" or "serep".
        penalty: For "cons-sogp", λ of Eq. 14, or "auto" to balance its two terms.
        solver: For the paper's methods, "bfgs", "jaxopt" or "optax".
        kernel: For the paper's methods, "squared-exponential", "matern32", "matern52", or a JAX
            function `kernel(x1, x2, gamma, beta)` of four scalars.
        start: The first (γ, β): one pair, one per mode, or one per realisation and mode.
            The paper's is (1, 0.1).
        bounds: ((lowest γ, highest γ), (lowest β, highest β)), or that for each mode.
            The paper's are ((0.1, 10), (0.02, 1.5)).
        max_evaluations: The solver's budget for one realisation.
        mode_numbers: Which modes the columns of `shapes` are, if not 1, 2, 3, ...
        model_shapes: For "serep", a model's modes, (stations, model modes).

    Raises:
        InputError: The input cannot be used. Doubtful results warn with `ModalWarning`.
    """
    data = check_measurements(structure, sensors, shapes, noise, mode_numbers)
    options = Options(penalty, solver, kernel, start, bounds, max_evaluations, model_shapes)
    result = expand_checked(structure, data, method, options)
    for text in result.warnings:
        warnings.warn(text, ModalWarning, stacklevel=2)
    return result


def expand_checked(
    structure: Structure, data: Measurements, method: str, options: Options
) -> Expansion:
    """`expand` for measurements that are already checked. Warnings stay in the result."""
    check_choice("method", method, METHODS)
    if options.model_shapes is not None and method != "serep":
        raise InputError(f"model shapes are for method 'serep', not {method!r}")
    empty = data.empty_modes
    unusable = empty.sum(axis=1) > 0
    with jax.enable_x64(True):
        fit: Fit = import_module(METHODS[method]).fit(structure, _filled(data, empty), options)

    status = np.where(unusable, Status.EMPTY_MODE, fit.status)
    fitted = {name: getattr(fit, name) for name in PER_REALIZATION if hasattr(fit, name)}
    if unusable.any():
        fitted = {name: _blanked(values, unusable) for name, values in fitted.items()}
    fitted["status"] = as_statuses(status)
    doubts = _drowned_modes(data) | _repeated_modes(data) | fit.warnings
    flagged = {text: applies & ~unusable for text, applies in doubts.items()}
    result = Expansion(
        **fitted,
        shapes=data.shapes,
        noise=data.noise,
        sensors=data.sensors,
        structure=structure,
        mode_numbers=data.mode_numbers,
        method=method,
        settings=fit.settings,
        warnings=data.warnings + _worded(flagged | _failures(status), data.batched),
        _joint=fit.joint,
    )
    return result if data.batched else result[0]


def _filled(data: Measurements, empty: Bool[np.ndarray, "realizations modes"]) -> Measurements:
    """Harmless values in place of empty modes, so that no method needs to know of them."""
    if not empty.any():
        return data
    shapes, noise = (np.where(empty[:, None], 1.0, x) for x in (data.shapes, data.noise))
    return replace(data, shapes=shapes, noise=noise)


def _blanked(
    values: np.ndarray | None, unusable: Bool[np.ndarray, "realizations"]
) -> np.ndarray | None:
    if values is None:
        return None
    return np.where(unusable, np.nan if values.dtype.kind == "f" else 0, values.T).T


def _drowned_modes(data: Measurements) -> dict[str, Bool[np.ndarray, "realizations"]]:
    drowned = ~(np.abs(data.shapes) >= data.noise).any(axis=1)
    return {
        f"every value of mode {number} is smaller than its noise; the noise is in the unit of the "
        "shapes, unless it ends in %": applies
        for number, applies in zip(data.mode_numbers, np.transpose(drowned), strict=True)
    }


def _repeated_modes(data: Measurements) -> dict[str, Bool[np.ndarray, "realizations"]]:
    missing = np.isnan(data.shapes)
    # With fewer than three values, different modes look alike by chance.
    too_few = np.sum(~missing, axis=1, keepdims=True) < 3
    shapes = np.where(missing | too_few, 0, data.shapes)
    alike = np.triu(np.abs(mass_cosines(shapes, np.ones(len(data.sensors)))) > _SAME_SHAPE, k=1)
    return {
        f"modes {data.mode_numbers[i]} and {data.mode_numbers[j]} are alike at every sensor; if "
        "one mode was given twice, the shapes cannot be orthogonal in this mass": alike[:, i, j]
        for i, j in np.argwhere(alike.any(axis=0))
    }


def _failures(status: Int[np.ndarray, "realizations"]) -> dict[str, np.ndarray]:
    return {f"not converged: {code}": status == code for code in Status if code != Status.CONVERGED}


def _worded(flagged: dict[str, Bool[np.ndarray, "realizations"]], batched: bool) -> tuple[str, ...]:
    return tuple(
        f"in {applies.sum():,} of {len(applies):,} realisations, {text}" if batched else text
        for text, applies in flagged.items()
        if applies.any()
    )
