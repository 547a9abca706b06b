"""SEREP: the least-squares combination of a model's own modes, Φ Φₛ⁺ y."""

import numpy as np
from jaxtyping import Bool, Float
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline

from jaxmodal._errors import InputError, as_numbers, check_count
from jaxmodal._limits import MAX_MODES
from jaxmodal._methods.linear import expand_linearly, product
from jaxmodal._methods.method import Fit, Options
from jaxmodal._structures.base import AnyStructure
from jaxmodal._structures.building import Building
from jaxmodal._structures.line import Structure
from jaxmodal._structures.measurements import Measurements
from jaxmodal._structures.model import Model

OPTIONS = ("model_shapes",)
_UNSEEN = 1e-10  # singular values below this share of the largest are rounding
# How much less the sensors may read of one combination than of a usual shape. A model's modes lie
# closer together, so more of those left out leak in.
_ILL_CONDITIONED, _ILL_CONDITIONED_MODEL = 15, 8


def fit(structure: Structure | Building | Model, data: Measurements, options: Options) -> Fit:
    """Fit every measured mode with all of the model's modes."""
    given = options.model_shapes
    if given is None and isinstance(structure, Model):
        last = structure.spectrum.modes(1).rigid + int(data.mode_numbers.max())
        structure.modes(last)  # which refuses more than it has
        found = structure.spectrum.modes(last + 1)
        given = found.shapes[:, : found.twins(last - 1)[-1] + 1]
    model = checked_model(structure, given)
    places, count = data.sensors.places, model.shape[-1]
    most, usual = _ILL_CONDITIONED, np.count_nonzero(~structure.fixed) ** -0.5
    if isinstance(structure, Model):
        read, most = data.sensors.read(structure.spectrum.modes(1).shapes), _ILL_CONDITIONED_MODEL
        usual = np.maximum(np.linalg.norm(read[:, : 2 * count], 2), np.sqrt(np.mean(read**2)))
        model /= np.sqrt(np.sum(model * (structure.mass @ model), axis=0))
        at_sensors = data.sensors.read(model)
    elif isinstance(structure, Building):
        model /= np.linalg.norm(structure.balanced(model), axis=0)
        at_floors = model_at(structure, model, places.height)
        at_sensors = np.einsum("sc,sck->sk", places.weights, at_floors)
    else:
        model /= np.linalg.norm(model, axis=0)  # so that their scales cannot matter
        at_sensors = model_at(structure, model, places)

    def combine(
        measured: Bool[np.ndarray, "sensors"], values: Float[np.ndarray, "measured columns"]
    ) -> Float[np.ndarray, "freedoms columns"]:
        weights = product(np.linalg.pinv(at_sensors[measured], rtol=_UNSEEN), values)
        return product(model.reshape(-1, count), weights)

    def is_doubtful(measured: Bool[np.ndarray, "sensors"]) -> bool:
        singular = np.linalg.svd(at_sensors[measured], compute_uv=False)
        return measured.sum() < count or max(singular[0], usual) >= most * singular[-1]

    warning = (
        f"the sensors cannot tell the {count} model shapes well apart, or barely see one, so the "
        "result is ill-conditioned: it is not unique or magnifies noise; give fewer model shapes, "
        "or more sensors"
    )
    return expand_linearly(structure, data, combine, {warning: is_doubtful})


def suits(structure: AnyStructure, data: Measurements, options: Options) -> bool:
    return options.model_shapes is not None or isinstance(structure, Model)


def checked_model(
    structure: AnyStructure, model_shapes: ArrayLike | None
) -> Float[np.ndarray, "stations ... model_modes"]:
    """A model's shapes over all stations, or `InputError`."""
    if model_shapes is None:
        raise InputError("method 'serep' needs model_shapes: a model's modes at every station")
    given = as_numbers("model_shapes", model_shapes)
    found, (stations, *components) = given.shape, structure.fixed.shape
    free = ~structure.fixed.reshape(stations, -1)[:, 0]
    given = given[..., None] if given.ndim == structure.fixed.ndim else given
    if (
        given.shape[:-1] not in [(rows, *components) for rows in (stations, free.sum())]
        or not given.size
    ):
        raise InputError(
            f"model_shapes has shape {found}; expected a column per model mode and a row per "
            f"station ({stations}), or per station that is not fixed ({free.sum()})"
            + (", with ux, uy and rz between the two" if components else "")
        )
    check_count("the number of model shapes", given.shape[-1], most=MAX_MODES)
    model = np.zeros((stations, *given.shape[1:]))
    model[free] = given[free] if len(given) == stations else given
    peaks = np.abs(model).reshape(-1, model.shape[-1]).max(axis=0)
    if not peaks.all():
        raise InputError(f"column {peaks.argmin() + 1} of model_shapes is zero at every station")
    if len(given) == len(free) and (np.abs(given[~free]) > 0.01 * peaks).any():
        raise InputError(
            f"model_shapes move at a support of this {structure.supports} structure; are their "
            "rows in ascending order of height? If the base does move, use 'flexible-free'"
        )
    return model


def model_at(
    structure: Structure | Building,
    model: Float[np.ndarray, "stations ... model_modes"],
    heights: Float[np.ndarray, "points"],
) -> Float[np.ndarray, "points ... model_modes"]:
    """A model's shapes at any heights, by a cubic spline between the stations."""
    line = structure.line if isinstance(structure, Building) else structure
    return CubicSpline(line.normalize(line.heights), model)(line.normalize(heights))
