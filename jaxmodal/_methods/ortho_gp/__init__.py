"""`method="ortho-gp"`: the function in `mathematics`, run over a batch."""

from dataclasses import replace
from typing import Any

import numpy as np

from jaxmodal._errors import InputError
from jaxmodal._gp.kernel_choice import resolve_kernel
from jaxmodal._gp.make_problem import empty_problem
from jaxmodal._gp.search import make_search
from jaxmodal._limits import MAX_KERNEL_ENTRIES
from jaxmodal._methods.method import Fit, Options
from jaxmodal._methods.ortho_gp.posterior import OrthoPosterior
from jaxmodal._methods.paper.collapse import collapses
from jaxmodal._methods.paper.gp_batch import search_settings
from jaxmodal._status import Status
from jaxmodal._structures.building import Building
from jaxmodal._structures.line import Structure
from jaxmodal._structures.measurements import Measurements

OPTIONS = ("solver", "kernel", "start", "bounds", "max_evaluations")
_MOST_MODES = 30  # every pair of them is an observation
_WRONG_MASS = 0.07  # a slack


def fit(structure: Structure | Building, data: Measurements, options: Options) -> Fit:
    """It needs no λ, and assumes no beam."""
    _check_size(structure, data)
    numbers = (*data.mode_numbers.tolist(),)
    options = replace(options, start="auto") if options.start is None else options
    geometry = empty_problem(structure, data.sensors.places, resolve_kernel(options.kernel))
    like = replace(geometry, scale=np.ones(len(numbers)), mode_numbers=numbers)  # type: ignore[arg-type]
    is_auto = isinstance(options.start, str) and options.start == "auto"
    search = make_search(like, None if is_auto else options.start, options.bounds)
    count = len(search.names) // len(geometry.DIRECTIONS)
    posterior = OrthoPosterior(
        structure,
        data.sensors.places,
        numbers,
        geometry.kernel,
        None if is_auto else search.start[..., :count],
        np.stack([search.lower, search.upper], axis=-1)[:, :count],
        options.solver,
        options.max_evaluations,
    )
    log_theta, mean, std, objective, status, slack, *covariances = posterior.summary(
        data.shapes, data.noise, options.reproducible
    )
    theta = np.clip(np.exp(log_theta), search.lower, search.upper)
    wrong_mass = (
        "the modes are far from orthogonal in this mass, so ortho-gp gains little from it; check "
        "the mass for something that is missing, such as a rotor's inertia, or use method 'beam' "
        "(--method beam)"
    )
    bands: dict[str, Any] = dict(zip(("covariance", "drift_covariance"), covariances, strict=False))
    if bands and structure.kind == "line":
        bands = {"_drift_std": np.sqrt(np.maximum(covariances[1][:, :, 0, 0], 0))}
    return Fit(
        mean=mean,
        std=std,
        status=np.where(np.isfinite(mean + std).all(axis=(1, 2)), status, Status.NOT_FINITE),
        hyperparameters=theta,
        objective=objective,
        **bands,
        joint=posterior,
        settings=search_settings(search, options),
        warnings=collapses(geometry, search, theta, data.mode_numbers)
        | {wrong_mass: slack > _WRONG_MASS},
    )


def suits(structure: Structure | Building, data: Measurements, options: Options) -> bool:
    is_small = _entries(structure, data) <= MAX_KERNEL_ENTRIES
    return is_small and len(data.mode_numbers) <= _MOST_MODES


def _entries(structure: Structure | Building, data: Measurements) -> int:
    modes = len(data.mode_numbers)
    columns = structure.fixed[0].size * (16 + 4 * modes) + len(data.sensors)
    return modes * columns * (structure.fixed.size + columns)


def _check_size(structure: Structure | Building, data: Measurements) -> None:
    modes = len(data.mode_numbers)
    if modes > _MOST_MODES:
        raise InputError(
            f"ortho-gp takes at most {_MOST_MODES} modes, not {modes}; expand them in groups"
        )
    if (entries := _entries(structure, data)) > MAX_KERNEL_ENTRIES:
        raise InputError(
            f"ortho-gp would need {entries:.2g} kernel entries, above the limit of "
            f"{MAX_KERNEL_ENTRIES:.2g}; use fewer stations, or expand fewer modes at once"
        )
