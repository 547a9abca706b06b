"""Leave one sensor out: how well does each method predict what it was not shown?"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
from jaxtyping import Float, Int
from numpy.typing import ArrayLike

from jaxmodal._analysis.alarms import alarms
from jaxmodal._errors import InputError, check_choice, check_count
from jaxmodal._methods.expand import expand_checked
from jaxmodal._methods.method import USER_OPTIONS, Method, Options, is_own
from jaxmodal._methods.registry import method_for, methods_for, resolve_method
from jaxmodal._methods.serep import checked_model, model_at
from jaxmodal._progress import counted, showing_progress
from jaxmodal._results.metrics import Z_95
from jaxmodal._structures.building import Building
from jaxmodal._structures.channels import Channels
from jaxmodal._structures.line import Structure
from jaxmodal._structures.measurements import Measurements, check_measurements
from jaxmodal._structures.model import Model

_VALUES_PER_BATCH = 4_000_000
_MOST_ONE_BY_ONE, _FOLDS = 32, 10  # sensors; beyond them, so many folds

Choice = str | Callable[..., Any]
Row = dict[str, str | int | float | None]


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Validation:
    """Each measurement, as each method predicts it from the other sensors.

    Attributes:
        sensors, shapes: The measurements as a result of `expand` has them.
        predicted: By method, the predictions. NaN where there was nothing to predict or nothing
            to predict from.
        std: By method, the standard deviation of a prediction's error, the noise of the sensor
            included. None for a method without a band.
        folds: For each sensor, which fit left it out.
        warnings: A sensor that looks faulty, a noise that looks understated, and the like.
    """

    sensors: Any
    shapes: Float[np.ndarray, "sensors modes"]
    mode_numbers: np.ndarray
    predicted: dict[str, Float[np.ndarray, "sensors modes"]]
    std: dict[str, Float[np.ndarray, "sensors modes"] | None]
    folds: Int[np.ndarray, "sensors"] | None = None
    warnings: tuple[str, ...] = ()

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
        count = len(self.shapes) if self.folds is None else self.folds.max() + 1
        source = "the others" if count == len(self.shapes) else f"the others of {count} folds"
        lines = [
            f"Each sensor predicted from {source} (an error of 100% is no better than zero):",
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
        return "\n".join([*lines, *self._ranking(), *(f"warning: {x}" for x in self.warnings)])

    def _ranking(self) -> list[str]:
        """A line that ranks the methods, over the modes that all of them could predict."""
        errors = np.array([row["relative_error"] for row in self.table()], dtype=float)
        errors = errors.reshape(len(self.predicted), -1)
        errors = errors[:, np.isfinite(errors).all(axis=0)]
        if len(errors) < 2 or not errors.size:
            return []
        ranked = sorted(zip(errors.mean(axis=1), self.predicted, strict=True))
        return ["Mean error, best first: " + ", ".join(f"{name} {x:.1%}" for x, name in ranked)]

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
    structure: Structure | Building | Model,
    sensors: ArrayLike | Channels,
    shapes: ArrayLike,
    noise: ArrayLike | str | None = None,
    methods: Choice | Sequence[Choice] | None = None,
    *,
    mode_numbers: ArrayLike | None = None,
    frequencies: ArrayLike | None = None,
    folds: int | None = None,
    progress: bool = False,
    **options: Any,
) -> Validation:
    """Check methods without knowing the truth, by leaving out one sensor, or one fold, at a time.

    Every fit has fewer sensors than the real one, so with few sensors the errors are
    pessimistic. They compare the methods, and show whether a band can be believed.

    Args:
        structure, sensors, shapes, noise, mode_numbers, frequencies: As for `expand`, but one
            realisation.
        methods: Which to check, by name, as `Physics` or as functions. By default all the
            built-in ones that suit the input; "serep" only for a `Model`, or if `model_shapes`
            is given.
        folds: How many fits to make. By default, one for each of up to 32 sensors, and otherwise
            10. Neighbours go into different folds, but the channels of a building's floor go into
            the same one, if there are floors enough.
        progress: As for `expand`.
        options: Any other options of `expand`, such as `penalty`. Each method gets those it uses.
    """
    data = check_measurements(structure, sensors, shapes, noise, mode_numbers, frequencies)
    if data.batched:
        raise InputError("validate takes one realisation, (sensors, modes), not a batch")
    if len(data.sensors) < 2:
        raise InputError("leaving a sensor out needs at least two sensors off the supports")
    for name in options:
        check_choice("option", name, USER_OPTIONS)
    settings = Options(**options)
    chosen = _checked_methods(methods, structure, data, settings)

    refined = structure.resolving(data.sensors)
    on_refined = replace(data, sensors=refined.locate(data.sensors.places))
    if not isinstance(structure, Model) and any("model_shapes" in x.options for x in chosen):
        given = checked_model(structure, settings.model_shapes)
        settings = replace(
            settings, model_shapes=model_at(structure, given, cast(Any, refined).heights)
        )
    predicted, std, groups = {}, {}, _folds(data, folds)
    with showing_progress(progress):
        for method in counted(chosen, "method"):
            own_options = settings.only(method.options)
            on = (structure, data) if method.keeps_stations else (refined, on_refined)
            predicted[method.name], std[method.name] = _predict(*on, method, own_options, groups)
        found = alarms(structure, data, predicted, std)
    idle = [
        f"{name} has no effect on any of these methods; leave it out"
        for name in settings.given
        if not any(name in method.options for method in chosen)
    ]
    return Validation(
        sensors=data.sensors.places,
        shapes=data.shapes[0],
        mode_numbers=data.mode_numbers,
        predicted=predicted,
        std=std,
        folds=groups,
        warnings=(*idle, *found),
    )


def _folds(data: Measurements, count: int | None) -> Int[np.ndarray, "sensors"]:
    sensors, places = len(data.sensors), data.sensors.places
    count = (sensors if sensors <= _MOST_ONE_BY_ONE else _FOLDS) if count is None else count
    check_count("folds", count, least=2)
    if count < sensors and isinstance(places, Channels):
        floors = np.unique(places.height, return_inverse=True)[1]
        in_order = np.argsort(np.argsort(floors, kind="stable"))
        return (floors if floors.max() + 1 >= count else in_order) % count
    return np.arange(sensors) % count


def _checked_methods(
    methods: Choice | Sequence[Choice] | None,
    structure: Structure | Building | Model,
    data: Measurements,
    options: Options,
) -> list[Method]:
    choices = methods_for(structure)
    if methods is None:
        methods = [x for x in choices if resolve_method(x).suits(structure, data, options)]
    is_one = isinstance(methods, str) or is_own(methods)
    given: list[Any] = [methods] if is_one else list(cast(Sequence, methods))
    if not given:
        raise InputError(f"methods is empty; choose from {', '.join(choices)}")
    chosen: dict[str, Method] = {}
    for index, choice in enumerate(given):
        if choice not in given[:index]:
            method = method_for(structure, choice)
            name = f"{method.name} {index + 1}" if method.name in chosen else method.name
            chosen[name] = method._replace(name=name)
    return list(chosen.values())


def _predict(
    structure: Structure | Building | Model,
    data: Measurements,
    method: Method,
    options: Options,
    groups: Int[np.ndarray, "sensors"],
) -> tuple[Float[np.ndarray, "sensors modes"], Float[np.ndarray, "sensors modes"] | None]:
    """Fit a batch in which realisation i lacks the sensors of fold i, and read each at those."""
    shapes, noise = data.shapes[0], data.noise[0]
    # A mode's last non-zero values stay in, or the other modes could not be tested either.
    is_left = groups != np.arange(groups.max() + 1)[:, None]
    testable = ~np.isnan(shapes) & (is_left @ (np.abs(shapes) > 0))[groups]
    mean, std = np.full((2, *shapes.shape), np.nan)
    size = max(1, _VALUES_PER_BATCH // (structure.fixed.size * shapes.shape[1]))
    for start in counted(range(0, len(is_left), size), "part"):
        left_out = np.flatnonzero((groups >= start) & (groups < start + size))
        folds, count = groups[left_out] - start, len(is_left[start : start + size])
        batch = np.repeat(data.shapes, count, axis=0)
        batch[folds, left_out] = np.where(testable[left_out], np.nan, shapes[left_out])
        hertz = None if data.frequencies is None else data.frequencies.repeat(count, axis=0)
        fold_data = replace(
            data,
            shapes=batch,
            noise=np.broadcast_to(noise, batch.shape),
            frequencies=hertz,
            batched=True,
        )
        result = expand_checked(structure, fold_data, method, options)
        read, band = result.read(data.sensors)
        mean[left_out] = read[folds, left_out]
        if band is not None:
            std[left_out] = np.hypot(band[folds, left_out], noise[left_out])
    mean[~testable] = std[~testable] = np.nan
    return mean, None if band is None else std
