"""From a structure and its measurements, plain or traced, to a `Problem`."""

from __future__ import annotations

import warnings
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from numpy.typing import ArrayLike

from jaxmodal._compute.precision import require_x64
from jaxmodal._errors import InputError, ModalWarning, array_library, is_traced
from jaxmodal._gp.building_problem import BuildingProblem
from jaxmodal._gp.kernel_choice import resolve_kernel
from jaxmodal._gp.problem import Measured, Problem
from jaxmodal._structures.building import Building, moved_to
from jaxmodal._structures.channels import Channels
from jaxmodal._structures.line import Structure
from jaxmodal._structures.measurements import check_measurements
from jaxmodal._structures.noise import parse_noise, peaks_of
from jaxmodal.kernels import Kernel

_OVERHANG = 0.01  # of the height, so that a sensor at an end can still be moved both ways


def make_problem(
    structure: Structure | Building,
    sensors: ArrayLike | Channels,
    shapes: ArrayLike,
    noise: ArrayLike | str,
    *,
    kernel: str | Kernel = "squared-exponential",
    mode_numbers: ArrayLike | None = None,
) -> Problem:
    """The input of `fit`, `nlml`, `posterior` and `objective`. The arguments are as for `expand`.

    For a batch of shapes every leaf has a leading axis, ready for `jax.vmap` and `minimize`.
    The sensors, shapes, noise and mass may be traced. Then nothing can be raised about their
    values, so a negative noise or a sensor off the structure gives NaN.
    """
    require_x64()
    if getattr(structure, "kind", None) == "model":
        raise InputError("the paper's problem needs heights; for a Model, use jm.model_prior")
    kernel = resolve_kernel(kernel)
    places = vars(sensors) if isinstance(sensors, Channels) else sensors
    if is_traced(places, shapes, noise, getattr(structure, "mass_matrix", None)):
        sensors, shapes, noise, numbers = _traced(structure, sensors, shapes, noise, mode_numbers)
    else:
        data = check_measurements(structure, sensors, shapes, noise, mode_numbers)
        for text in data.warnings:
            warnings.warn(text, ModalWarning, stacklevel=2)
        sensors, numbers = data.sensors.places, data.mode_numbers
        shapes, noise = (x if data.batched else x[0] for x in (data.shapes, data.noise))
    empty = empty_problem(structure, sensors, kernel)
    fill = with_measurements if np.ndim(shapes) == 2 else jax.vmap(with_measurements, (None, 0, 0))
    problem = fill(empty, jnp.asarray(shapes), jnp.asarray(noise))
    return problem if mode_numbers is None else replace(problem, mode_numbers=(*numbers.tolist(),))


def empty_problem(structure: Structure | Building, sensors: Any, kernel: Kernel) -> Problem:
    """The geometry, which every realisation shares, with no modes yet."""
    line, heights = _on_line(structure, sensors)
    zeros = np.repeat(line.heights[line.fixed], structure.fixed[0].size)
    low, high = line.heights[[0, -1]]
    points = (array_library(heights).concatenate([zeros, heights]) - low) / (high - low)
    nothing: Any = np.zeros((len(points), 0))
    stations, mass = jax.device_put((line.normalize(line.heights), structure.mass_matrix))
    data = nothing, nothing, nothing > 0, nothing[0]
    problem = Problem(points, *data, stations, mass, kernel, virtual=len(zeros))
    if isinstance(structure, Structure):
        return problem
    xp = array_library(structure.balance, sensors.weights)
    no_blocks: Any = np.zeros((3, 3, 0))
    return BuildingProblem(
        **vars(problem),
        reading=xp.vstack([*[structure.balance] * line.fixed.sum(), sensors.weights]),
        balance=structure.balance,  # type: ignore[arg-type]
        from_balanced=moved_to(-structure.centre) / xp.array([1, 1, structure.radius]),
        frame=no_blocks,
        half_waves=nothing[0],
        unseen=no_blocks,
        supports=tuple(line.normalize(line.heights[line.fixed]).tolist()),
    )


@jax.jit
def with_measurements(empty: Problem, shapes: Measured, noise: Measured) -> Problem:
    """The problem for one realisation."""
    return empty.with_measurements(shapes, noise)


def _on_line(structure: Structure | Building, sensors: Any) -> tuple[Structure, Any]:
    """The stations and the sensors' heights."""
    if isinstance(structure, Building):
        return structure.line, sensors.height
    return structure, sensors


def _traced(
    structure: Structure | Building, sensors: Any, shapes: Any, noise: Any, mode_numbers: Any
) -> tuple[Any, Array, Array, np.ndarray]:
    """What `check_measurements` does, as far as it can be done to values that are not known."""
    if jnp.iscomplexobj(shapes) or noise is None:
        raise InputError("under a JAX transform, shapes must be real and noise must be given")
    if isinstance(structure, Building):
        structure.check_places(sensors)
    elif isinstance(structure, Structure):
        sensors = (
            jnp.atleast_1d(jnp.asarray(sensors, dtype=float)) if is_traced(sensors) else sensors
        )
    else:
        raise InputError(
            f"expected a jaxmodal.Structure or Building, not {type(structure).__name__}"
        )
    line, heights = _on_line(structure, sensors)
    plain = Structure(line.heights, supports=line.supports)
    if not is_traced(heights):
        heights = plain.locate(heights).places
        sensors = sensors if isinstance(sensors, Channels) else heights
    shapes = jnp.asarray(shapes, dtype=float)
    stated = jnp.asarray(noise, dtype=float) if is_traced(noise) else parse_noise(noise)
    stand_ins = (
        np.full(heights.shape, line.heights[[0, -1]].mean()),
        np.ones(shapes.shape),
        np.ones(np.shape(noise)) if is_traced(noise) and hasattr(noise, "shape") else 1.0,
    )
    numbers = check_measurements(plain, *stand_ins, mode_numbers).mode_numbers
    shapes = shapes[:, None] if shapes.ndim == 1 else shapes
    noise = stated if isinstance(stated, jax.Array) else stated.deviations(peaks_of(shapes))
    try:
        noise = jnp.broadcast_to(noise, shapes.shape)
    except ValueError:
        raise InputError(f"noise has shape {noise.shape}, but shapes has {shapes.shape}") from None
    # Traced values cannot be refused, but NaN makes the fit fail.
    low, high = line.heights[[0, -1]]
    is_off = jnp.maximum(low - heights, heights - high) > _OVERHANG * (high - low)
    noise = jnp.where((noise < 0) | is_off[:, None], jnp.nan, noise)
    # Traced rows cannot be dropped, but a missing value comes to the same.
    on_support = jnp.isin(heights, line.heights[line.fixed])
    return sensors, jnp.where(on_support[:, None], jnp.nan, shapes), noise, numbers
