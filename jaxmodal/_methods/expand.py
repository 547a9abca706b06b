"""The one entry to every method."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
from jaxtyping import Bool
from numpy.typing import ArrayLike

from jaxmodal._compute.tracing import is_compiling
from jaxmodal._errors import InputError, ModalWarning, traced_error
from jaxmodal._limits import check_fits
from jaxmodal._methods.method import Method, Options
from jaxmodal._methods.registry import DEFAULT, method_for
from jaxmodal._progress import showing_progress
from jaxmodal._results.data import KEPT_POSTERIOR, PER_REALIZATION
from jaxmodal._results.doubts import doubts_about
from jaxmodal._results.expansion import Expansion
from jaxmodal._status import Status, as_statuses
from jaxmodal._structures.base import AnyStructure
from jaxmodal._structures.channels import Channels
from jaxmodal._structures.measurements import Measurements, check_measurements

if TYPE_CHECKING:
    from jaxmodal._physics.physics import Physics

_NEVER_IGNORED = {"model_shapes": "'serep'", "extra_penalty": "'cons-sogp' and 'sogp'"}


def expand(
    structure: AnyStructure,
    sensors: ArrayLike | Channels,
    shapes: ArrayLike,
    noise: ArrayLike | str | None = None,
    method: "str | Physics | Callable[..., Any]" = DEFAULT,
    penalty: float | str = 1000.0,
    solver: str = "bfgs",
    *,
    kernel: str | Callable[..., Any] = "squared-exponential",
    start: ArrayLike | str | None = None,
    bounds: ArrayLike | None = None,
    max_evaluations: int | None = None,
    mode_numbers: ArrayLike | None = None,
    model_shapes: ArrayLike | None = None,
    extra_penalty: Callable[..., Any] | None = None,
    frequencies: ArrayLike | None = None,
    progress: bool = False,
) -> Expansion:
    """Expand mode shapes from a few sensors to every station of a structure.

    Args:
        structure: A `Structure` along a line, a `Building` that sways and twists, or a `Model`.
        sensors: Sensor heights in the structure's unit, in any order, at or between stations.
            For a building, `Channels`. For a model: rows from 0, labels, or a matrix of weights.
        shapes: (sensors, modes), or (realizations, sensors, modes) for a batch. NaN means not
            measured. Complex shapes are rotated to the best real ones. A pyOMA2 result will do.
        noise: The standard deviation of `shapes`: a number, (modes,), (sensors, modes), or a
            percentage of each mode's largest value such as "2%" (the default, with a warning).
        method: "cons-sogp", "sogp", "ortho-gp", "beam", "spline", "serep", a `Physics`, or a
            function of one realisation, `method(structure, sensors, shapes, noise)`, that returns
            the mean or (mean, std), each (stations, modes), or (mean, root) with a root as
            `posterior_root` gives. It may be written in NumPy or JAX. For a model, "model" (then
            the default), "guyan", "dynamic", "serep", or the last two kinds.
        penalty: For "cons-sogp", λ of Eq. 14, or "auto" to balance its two terms.
        solver: For the first three, "bfgs", "jaxopt" or "optax".
        kernel: For the first three, "squared-exponential", "matern32", "matern52", or a JAX
            function `kernel(x1, x2, gamma, beta, ...)` of scalars, with any hyperparameters.
            If it ends in `*, mode`, it is told the mode's number.
        start: The first (γ, β, ...): once, per mode, or per realisation and mode. The paper's is
            (1, 0.1). "auto" takes each mode's β from its mode number.
        bounds: ((lowest γ, highest γ), (lowest β, highest β), ...), or that for each mode.
            The paper's are ((0.1, 10), (0.02, 1.5)).
        max_evaluations: The solver's budget for one realisation.
        mode_numbers: Which modes the columns of `shapes` are, if not 1, 2, 3, ...
        model_shapes: For "serep", a model's modes, (stations, model modes). A `Model` has its own.
        extra_penalty: For the paper's methods, a JAX function `extra_penalty(log_theta, means)`
            that is added to Eq. 14. `means` is (stations, modes), in the units of `shapes`.
        frequencies: In Hz, (modes,) or (realizations, modes), with NaN or 0 if one is unknown.
        progress: Whether work of over a few seconds says on standard error how far it is.

    Raises:
        InputError: The input cannot be used. Doubtful results warn with `ModalWarning`.
    """
    data = check_measurements(structure, sensors, shapes, noise, mode_numbers, frequencies)
    options = Options(
        penalty, solver, kernel, start, bounds, max_evaluations, model_shapes, extra_penalty
    )
    with showing_progress(progress):
        result = expand_checked(structure, data, method_for(structure, method), options)
    for text in result.warnings:
        warnings.warn(text, ModalWarning, stacklevel=2)
    return result


def expand_checked(
    structure: AnyStructure, data: Measurements, method: Method, options: Options
) -> Expansion:
    """`expand` for measurements that are already checked. Warnings stay in the result."""
    if is_compiling():
        raise traced_error("the calling function")
    realizations, _, modes = data.shapes.shape
    # A mean and a band; for a building, two covariances among each floor's three freedoms as well.
    values = structure.fixed.size * modes * (8 if structure.kind == "building" else 2)
    check_fits(realizations * values, f"{realizations:,} realisations", "expand them in parts")
    ignored = _ignored_options(method, options)
    empty = data.empty_modes
    unusable = empty.sum(axis=1) > 0
    with jax.enable_x64(True):
        fit = method.fit(structure, _filled(data, empty), options)

    status = np.where(unusable, Status.EMPTY_MODE, fit.status)
    fitted = {
        name: getattr(fit, name)
        for name in (*PER_REALIZATION, *KEPT_POSTERIOR)
        if hasattr(fit, name)
    }
    if unusable.any():
        fitted = {name: _blanked(values, unusable) for name, values in fitted.items()}
    for name in ("mean", "std"):
        if (values := fitted[name]) is not None:
            fitted[name] = values.reshape(len(values), *structure.fixed.shape, -1)
    fitted["status"] = as_statuses(status)
    doubts = doubts_about(structure, data, fit.mean, fit.std, status, fit.warnings)
    result = Expansion(
        **fitted,
        shapes=data.shapes,
        noise=data.noise,
        frequencies=data.frequencies,
        sensors=data.sensors.places,
        structure=structure,  # type: ignore[arg-type]  # naming Model here would import SciPy
        mode_numbers=data.mode_numbers,
        method=method.name,
        settings=fit.settings,
        warnings=data.warnings + ignored + doubts,
        _joint=fit.joint,
        _sampler=fit.sampler,
    )
    return result if data.batched else result[0]


def _ignored_options(method: Method, options: Options) -> tuple[str, ...]:
    unused = [name for name in options.given if name not in method.options]
    for name in _NEVER_IGNORED.keys() & unused:
        raise InputError(f"{name} is for method {_NEVER_IGNORED[name]}, not {method.name!r}")
    return tuple(f"{name} has no effect on method {method.name!r}; leave it out" for name in unused)


def _filled(data: Measurements, empty: Bool[np.ndarray, "realizations modes"]) -> Measurements:
    """Harmless values in place of empty modes, so that no method needs to know of them."""
    if not empty.any():
        return data
    shapes, noise = (np.where(empty[:, None], 1.0, x) for x in (data.shapes, data.noise))
    return replace(data, shapes=shapes, noise=noise)


def _blanked(values: Any, unusable: Bool[np.ndarray, "realizations"]) -> Any:
    if values is None:
        return None
    if not isinstance(values, np.ndarray):
        return values._mapped(lambda x: _blanked(x, unusable))
    return np.where(
        unusable, np.nan if values.dtype.kind == "f" else values.dtype.type(0), values.T
    ).T
