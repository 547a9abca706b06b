"""Two surveys of one structure, at the first one's sensors and with their modes matched."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy.optimize import linear_sum_assignment

from jaxmodal._errors import InputError
from jaxmodal._results.wording import listed
from jaxmodal._structures.measurements import Batch, Measurements

# What two surveys of one mode may differ by: in 1 - MAC, and in log frequency.
_SHAPE_CHANGE, _FREQUENCY_CHANGE = 0.02, 0.08
# Costs, in those units: of ignoring one sensor in all modes, of a change of place, of no match.
_ONE_SENSOR_OFF, _REORDERED, _UNMATCHED = 22.0, 0.02, 20.0


class Surveys(NamedTuple):
    """The second is laid out as the first, with NaN where it has nothing to compare.

    Attributes:
        values, noise: Of each survey: a row per sensor, and a last one for the log frequencies.
        matches: Which column of the second survey each mode is, or -1.
    """

    values: Float[np.ndarray, "realizations 2 sensors+1 modes"]
    noise: Float[np.ndarray, "realizations 2 sensors+1 modes"]
    matches: Int[np.ndarray, "realizations modes"]
    notes: list[str]


def align(
    before: Measurements, after: Measurements, frequency_noise: float, has_own_noise: bool
) -> Surveys:
    """One survey may meet a batch. Without its own noise, the second has the first's, to scale."""
    counts = len(before.shapes), len(after.shapes)
    if before.batched and after.batched and counts[0] != counts[1]:
        raise InputError(f"before has {counts[0]} realisations, but after has {counts[1]}")
    rows, notes = _common_sensors(before, after)

    def stacked(data: Measurements, rows: Any) -> tuple[Batch, Batch]:
        hertz = np.nan if data.frequencies is None else np.log(data.frequencies)[:, None]
        both = np.full((2, max(counts), len(rows) + 1, data.shapes.shape[2]), np.nan)
        both[:, :, np.flatnonzero(rows >= 0)] = [
            x[:, rows[rows >= 0]] for x in (data.shapes, data.noise)
        ]
        both[0, :, -1:], both[1, :, -1] = hertz, frequency_noise
        return both[0], both[1]

    first, second = stacked(before, np.arange(len(rows))), stacked(after, rows)
    matches = np.array([*map(_matches, first[0], second[0])])
    columns = np.broadcast_to(matches[:, None], first[0].shape)
    ordered = [np.where(columns < 0, np.nan, np.take_along_axis(x, columns, 2)) for x in second]
    if not has_own_noise:
        is_read = ~np.isnan(first[0] + ordered[0])[:, :-1]
        old, new = (
            np.sum(np.where(is_read, x[0][:, :-1], 0) ** 2, axis=1) for x in (first, ordered)
        )
        ordered[1][:, :-1] = first[1][:, :-1] * np.sqrt(new / np.where(old > 0, old, 1))[:, None]
    values, noise = (np.stack(x, axis=1) for x in zip(first, ordered, strict=True))
    if not (before.batched or after.batched):
        if (matches < 0).all():
            raise InputError("no mode of the second survey resembles one of the first")
        if (before.frequencies is None) != (after.frequencies is None):
            notes.append("only one survey has frequencies, so the shapes alone are compared")
        notes += _remarks(before.mode_numbers, after.mode_numbers, matches[0])
    return Surveys(values, noise, matches, notes)


def _common_sensors(
    before: Measurements, after: Measurements
) -> tuple[Int[np.ndarray, "sensors"], list[str]]:
    """For each of the first survey's sensors, its row in the second, or -1."""
    left: list[str | None] = list(after.sensors.names)
    rows = np.full(len(before.sensors), -1)
    for index, name in enumerate(before.sensors.names):
        if name in left:
            rows[index] = left.index(name)
            left[rows[index]] = None
    if (rows < 0).all():
        raise InputError("the two surveys have no sensor in common")
    alone = [*before.sensors.names[rows < 0], *filter(None, left)]
    note = f"only {np.sum(rows >= 0)} sensors are in both surveys; not those at {listed(alone)}"
    return rows, [note] * bool(alone)


def _matches(
    first: Float[np.ndarray, "sensors+1 modes"], second: Float[np.ndarray, "sensors+1 others"]
) -> Int[np.ndarray, "modes"]:
    """By shape, in which one sensor may be off, and by frequency, in which all may have moved."""
    is_read = ~np.isnan(first[:-1, :, None] + second[:-1, None])
    one, other = (np.where(is_read, x, 0) for x in (first[:-1, :, None], second[:-1, None]))
    terms = np.array([one * other, one**2, other**2])
    whole = terms.sum(axis=1, keepdims=True)
    cross, size, other_size = np.concatenate([whole, whole - terms], axis=1)
    with np.errstate(invalid="ignore", divide="ignore"):
        costs = np.nan_to_num(1 - cross**2 / size / other_size, nan=1, neginf=1) / _SHAPE_CHANGE
    costs += _REORDERED * np.abs(np.subtract(*np.indices(costs.shape[1:])))

    def assigned(cost: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        modes, others = linear_sum_assignment(np.minimum(cost, _UNMATCHED))
        is_match = cost[modes, others] < _UNMATCHED
        return modes[is_match], others[is_match]

    def total(cost: np.ndarray) -> float:
        return float(np.sum(cost[assigned(cost)] - _UNMATCHED))

    cost = costs[0]
    if len(first) > 3 and total(cost) + min(cost.shape) * _UNMATCHED > _ONE_SENSOR_OFF:
        best = min(costs[1:], key=total)
        cost = best if total(best) + _ONE_SENSOR_OFF < total(cost) else cost
    shifts = second[-1] - first[-1, :, None]
    if (known := [x for x in shifts[assigned(cost)] if not np.isnan(x)]) and len(known) > 1:
        shifts = shifts - sorted(known, key=abs)[(len(known) - 1) // 2]
    modes, others = assigned(cost + np.nan_to_num(shifts / _FREQUENCY_CHANGE) ** 2)
    matches = np.full(len(cost), -1)
    matches[modes] = others
    return matches


def _remarks(numbers: np.ndarray, others: np.ndarray, matches: np.ndarray) -> list[str]:
    found = matches[matches >= 0]
    moved = listed(map(str, others[found])) * bool((np.diff(found) < 0).any())
    unmatched = {"first": numbers[matches < 0], "second": np.delete(others, matches[matches >= 0])}
    return [f"the modes come in another order, and are matched as columns {moved}"] * bool(
        moved
    ) + [
        f"mode {listed(map(str, left))} of the {which} survey has no match, and is not compared"
        for which, left in unmatched.items()
        if left.size
    ]
