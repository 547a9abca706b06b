"""Leave one sensor out: how well does each method predict what it was not shown?"""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from jaxmodal._errors import InputError, check_choice
from jaxmodal._measurements import Measurements, check_measurements
from jaxmodal._methods.beam.prior import HIGHEST_MODE
from jaxmodal._methods.expand import METHODS, expand_checked
from jaxmodal._methods.fit import Options
from jaxmodal._methods.serep import checked_model, model_at
from jaxmodal._metrics import Z_95
from jaxmodal._structure import Structure

_VALUES_PER_BATCH = 4_000_000

Row = dict[str, str | int | float | None]


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Validation:
    """Each measurement, as each method predicts it from the other sensors.

    Attributes:
        sensors, shapes: The measurements as used: real, ascending, off the supports.
        predicted: By method, the predictions. NaN where there was nothing to predict or nothing
            to predict from.
        std: By method, the standard deviation of a prediction's error, the noise of the sensor
            included. None for a method without a band.
    """

    sensors: Float[np.ndarray, "sensors"]
    shapes: Float[np.ndarray, "sensors modes"]
    mode_numbers: np.ndarray
    predicted: dict[str, Float[np.ndarray, "sensors modes"]]
    std: dict[str, Float[np.ndarray, "sensors modes"] | None]

    def table(self) -> list[Row]:
        """A row per method and mode.

        `sensors` is how many were predicted. `relative_error` is the root mean square error over
        that of their values, so predicting zero scores 1. `coverage_95` is the share inside the
        95% band, and `largest_z` is the worst miss in standard deviations.
        """
        return [
            self._row(method, mode)
            for method in self.predicted
            for mode in range(len(self.mode_numbers))
        ]

    def __repr__(self) -> str:
        lines = [
            "Each sensor predicted from the others (an error of 100% is no better than zero):",
            f"{'method':<10}{'mode':>5}{'sensors':>9}{'error':>9}{'in 95% band':>13}"
            f"{'largest z':>11}",
        ]
        for row in self.table():
            error, coverage, z = (
                "-" if row[name] is None else format(row[name], style)
                for name, style in zip(_SCORES, (".1%", ".0%", ".1f"), strict=True)
            )
            lines.append(
                f"{row['method']:<10}{row['mode']:>5}{row['sensors']:>9}{error:>9}{coverage:>13}"
                f"{z:>11}"
            )
        return "\n".join(lines)

    def _row(self, method: str, mode: int) -> Row:
        tested = np.isfinite(self.predicted[method][:, mode])
        values = self.shapes[tested, mode]
        errors = self.predicted[method][tested, mode] - values
        row: Row = {"method": method, "mode": int(self.mode_numbers[mode]), "sensors": len(values)}
        row |= dict.fromkeys(_SCORES)
        if values.any():
            row["relative_error"] = float(np.linalg.norm(errors) / np.linalg.norm(values))
        if values.any() and (std := self.std[method]) is not None:
            z = np.abs(errors) / np.maximum(std[tested, mode], 1e-12 * np.abs(values).max())
            row |= {"coverage_95": float(np.mean(z <= Z_95)), "largest_z": float(z.max())}
        return row


_SCORES = ("relative_error", "coverage_95", "largest_z")


def validate(
    structure: Structure,
    sensors: ArrayLike,
    shapes: ArrayLike,
    noise: ArrayLike | str | None = None,
    methods: str | Sequence[str] | None = None,
    *,
    mode_numbers: ArrayLike | None = None,
    **options: Any,
) -> Validation:
    """Check methods without knowing the truth, by leaving out one sensor at a time.

    Every fit has one sensor fewer than the real one, so with few sensors the errors are
    pessimistic. They compare the methods, and show whether a band can be believed.

    Args:
        structure, sensors, shapes, noise, mode_numbers: As for `expand`, but one realisation.
        methods: Which to check. By default all; "serep" only if `model_shapes` is given.
        options: Any other options of `expand`, such as `penalty` or `model_shapes`.
    """
    data = check_measurements(structure, sensors, shapes, noise, mode_numbers)
    if data.batched:
        raise InputError("validate takes one realisation, (sensors, modes), not a batch")
    if len(data.sensors) < 2:
        raise InputError("leaving a sensor out needs at least two sensors off the supports")
    for name in options:
        check_choice("option", name, [x.name for x in fields(Options) if x.name != "reproducible"])
    settings = Options(**options)
    names = _checked_methods(methods, data, settings)

    refined = _with_stations_at(structure, data.sensors)
    predicted, std = {}, {}
    for method in names:
        model = None
        if method == "serep":
            given = checked_model(structure, settings.model_shapes)
            model = model_at(structure, given, refined.heights)
        predicted[method], std[method] = _predict(
            refined, data, method, replace(settings, model_shapes=model)
        )
    return Validation(
        sensors=data.sensors,
        shapes=data.shapes[0],
        mode_numbers=data.mode_numbers,
        predicted=predicted,
        std=std,
    )


def _checked_methods(
    methods: str | Sequence[str] | None, data: Measurements, options: Options
) -> list[str]:
    if methods is None:
        applies = {
            "serep": options.model_shapes is not None,
            "beam": data.mode_numbers.max() <= HIGHEST_MODE,
        }
        return [method for method in METHODS if applies.get(method, True)]
    names = [methods] if isinstance(methods, str) else list(methods)
    if not names:
        raise InputError(f"methods is empty; choose from {', '.join(METHODS)}")
    for name in names:
        check_choice("method", name, METHODS)
    return list(dict.fromkeys(names))


def _with_stations_at(structure: Structure, sensors: Float[np.ndarray, "sensors"]) -> Structure:
    """The structure with a massless station at each sensor, where methods then predict."""
    heights = np.union1d(structure.heights, sensors)
    if len(heights) == len(structure.heights):
        return structure
    mass = np.zeros((len(heights),) * structure.mass.ndim)
    mass[np.ix_(*[np.searchsorted(heights, structure.heights)] * mass.ndim)] = structure.mass
    return Structure(heights, mass, structure.supports)


def _predict(
    structure: Structure, data: Measurements, method: str, options: Options
) -> tuple[Float[np.ndarray, "sensors modes"], Float[np.ndarray, "sensors modes"] | None]:
    """Fit a batch in which realisation i lacks sensor i, and read each at that sensor."""
    shapes, noise = data.shapes[0], data.noise[0]
    # A mode's last non-zero value stays in, or the other modes could not be tested either.
    is_signal = np.abs(shapes) > 0
    testable = ~np.isnan(shapes) & (is_signal.sum(axis=0) > is_signal)
    stations = np.searchsorted(structure.heights, data.sensors)
    mean, std = np.full((2, *shapes.shape), np.nan)
    size = max(1, _VALUES_PER_BATCH // (len(structure.heights) * shapes.shape[1]))
    for start in range(0, len(shapes), size):
        left_out = np.arange(start, min(start + size, len(shapes)))
        folds = np.arange(len(left_out))
        batch = np.repeat(data.shapes, len(folds), axis=0)
        batch[folds, left_out] = np.where(testable[left_out], np.nan, shapes[left_out])
        fold_data = replace(
            data, shapes=batch, noise=np.broadcast_to(noise, batch.shape), batched=True
        )
        result = expand_checked(structure, fold_data, method, options)
        mean[left_out] = result.mean[folds, stations[left_out]]
        if result.std is not None:
            std[left_out] = np.hypot(result.std[folds, stations[left_out]], noise[left_out])
    mean[~testable] = std[~testable] = np.nan
    return mean, None if result.std is None else std
