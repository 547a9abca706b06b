"""On a model: the rows whose readings would leave the kernel of "model" least uncertain."""

from typing import Any

import jax
import numpy as np
from jaxtyping import Float, Int
from threadpoolctl import threadpool_limits

from jaxmodal._analysis.placement.beliefs import chosen_by
from jaxmodal._analysis.placement.limits import FEW_SENSORS, NOISE_RANGE, new_sensors
from jaxmodal._analysis.sensor_search import Belief, Choice, choose
from jaxmodal._errors import InputError, check_count
from jaxmodal._methods.model.basis import Basis
from jaxmodal._methods.model.kernel import ERRORS, USUAL_ERROR, kernels_around
from jaxmodal._structures.model import Model
from jaxmodal._structures.noise import Noise

Rows = Int[np.ndarray, "rows"]

_MOST_MODES = 40
_MOST_CANDIDATES = 1_000
_MISTAKEN, _NEAR = 0.1, 0.6  # a variance, and the logarithm of a ratio of eigenvalues
_MODES_PER_MODE, _FEWEST_MODES = 4, 64  # of the model's, which stand for all the ways to err


def place(
    model: Model, modes: int, count: int, keep: Any, forbid: Any, stated: Noise, physics: Any
) -> tuple[Any, Choice]:
    """Labels, or else rows, in the model's order. The variance is weighed by the mass."""
    check_count("modes", modes, most=_MOST_MODES)
    found = model.spectrum.modes(max(_FEWEST_MODES, _MODES_PER_MODE * modes))
    if found.rigid + modes > len(found.eigenvalues):
        raise InputError(f"the model has only {len(found.eigenvalues) - found.rigid} elastic modes")
    kept, forbidden = _rows(model, "keep", keep), _rows(model, "forbid", forbid)
    for row in np.intersect1d(kept, forbidden):
        raise InputError(f"{model.row_name(row)} is both kept and forbidden")
    can_read, needed = _translations(model), new_sensors(count, len(kept))
    is_open = np.setdiff1d(can_read, np.append(kept, forbidden))
    if len(is_open) < needed:
        raise InputError(
            f"count asks for {needed} new sensors, but only {len(is_open)} rows can take one: the "
            "others are rotations, have no mass, are forbidden or have a sensor"
        )
    rows = np.append(kept, _thinned(is_open, found.shapes, max(_MOST_CANDIDATES, 2 * needed)))
    if physics is not None:
        choice = chosen_by(physics, model, _places(model, rows), modes, len(kept), count, stated)
        return _places(model, np.sort(rows[choice.chosen])), choice

    prior = Basis(model, model.locate(_places(model, rows[:1])), found, modes).prior
    size, beliefs = len(found.eigenvalues), []
    for mode in range(found.rigid, found.rigid + modes):
        with jax.enable_x64(True):
            kernels = np.asarray(kernels_around(prior, mode, 0.0))  # type: ignore[arg-type]
        variance = kernels[np.searchsorted(ERRORS, USUAL_ERROR), :, :size].mean(axis=0)
        # A mode of nearly the same frequency may be the one that is found, however unlike it is.
        apart = np.log(prior.eigenvalues / prior.eigenvalues[mode]) / _NEAR
        variance += _MISTAKEN / (1 + apart**4)
        shape = found.shapes[can_read, mode]
        unit = np.abs(shape).max() if stated.is_share else np.linalg.norm(shape)
        noise = np.clip(stated.size * unit, *np.multiply(NOISE_RANGE, np.sqrt(np.mean(shape**2))))
        # With a mean of zero the scale counts too, so every mode must be seen by some sensor.
        covariance, mean = np.diag(variance)[None, :, None], np.zeros((1, size))
        beliefs.append(Belief(mean, covariance, found.shapes[rows], np.ones(size), noise[None]))
    with threadpool_limits(1):
        chosen = choose(beliefs, len(kept), count, exchange=count <= FEW_SENSORS)
    return _places(model, np.sort(rows[chosen])), Choice(beliefs, len(rows), len(kept), chosen)


def _places(model: Model, rows: Rows) -> Any:
    return rows if model.dofs is None else model.dofs[rows]


def _rows(model: Model, name: str, places: Any) -> Rows:
    if not hasattr(places, "nnz") and not np.size(places):
        return np.empty(0, dtype=int)
    located = model.locate(places)
    if located.places.ndim > 1:
        raise InputError(f"{name} must be rows or labels, not a matrix")
    return located.freedoms[:, 0]


def _translations(model: Model) -> Rows:
    """The rows with mass, except those whose labels say that they are rotations."""
    turns = False if model.nodal_rows is None else model.nodal_rows.directions > 2
    return np.flatnonzero((model.mass.diagonal() > 0) & np.logical_not(turns))


def _thinned(rows: Rows, shapes: Float[np.ndarray, "dofs modes"], most: int) -> Rows:
    """Of very many rows: each mode's peaks, and a spread of the others."""
    if len(rows) <= most:
        return rows
    peaks = rows[np.r_[shapes[rows].argmax(axis=0), shapes[rows].argmin(axis=0)]]
    # At random, since an even stride could keep to one direction.
    return np.union1d(peaks, np.random.default_rng(0).permutation(rows)[:most])
