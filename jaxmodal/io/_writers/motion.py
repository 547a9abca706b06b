"""A motion as the owner's report, as tables of peaks and histories, and as pelicun's demands."""

from collections.abc import Sequence
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
from scipy.constants import g

from jaxmodal._atomic import atomic_write
from jaxmodal._response.demands import Demands
from jaxmodal._response.figures import plot_histories, plot_peaks
from jaxmodal._response.motion import Lognormal, Motion
from jaxmodal._response.validation import LeftOut
from jaxmodal._results.names import floor_names, storey_title
from jaxmodal._results.views.base import Columns
from jaxmodal._results.wording import as_chance
from jaxmodal._structures.building import COMPONENTS
from jaxmodal._structures.channels import sensor_heights
from jaxmodal.io._writers.csv import write_table
from jaxmodal.io._writers.page import render

CAVEAT = (
    "The response is taken as linear. This is an estimate of motion, and not a safety assessment: "
    "only an engineer who inspects the building can give one."
)
_WORTH_NAMING, _MOST_NAMED = 0.05, 8  # a storey's chance of passing the limit; storeys


def answer(motion: Motion, demands: Demands, limit: float) -> list[str]:
    """In sentences: the largest drift, the storeys that may pass the limit, and the shaking."""
    title, (storey, direction) = partial(storey_title, motion.structure, unit="m"), demands.worst
    where = title(storey)
    if demands.corners is not None:
        x, y = demands.corners[storey, direction]
        where += f", along {demands.directions[direction]} at the corner ({x:z.3g}, {y:z.3g})"
    low, high = (f"{100 * x:#.3g}" for x in demands.drift.band[:, storey, direction])
    band = "as measured" if low == high else f"95% band {low} to {high}%"
    chances, bound = demands.any_drift.chance_above(limit), f"the limit of {100 * limit:.3g}%"
    runs = [[*run] for _, run in groupby(range(len(chances)), lambda k: as_chance(chances[k]))]
    likely = sorted(
        (x for x in runs if chances[x[0]] >= _WORTH_NAMING), key=lambda x: -chances[x[0]]
    )
    named = [f"{title(x[0], x[-1])}, {as_chance(chances[x[0]])}" for x in likely[:_MOST_NAMED]]
    named += ["and more in the table"] * (len(likely) > _MOST_NAMED)
    shaking = demands.acceleration.peak.max(axis=1) / g
    return [
        f"The largest drift is {100 * demands.drift.peak[storey, direction]:#.3g}% ({band}), "
        f"in {where}.",
        f"Storeys that may have passed {bound}, with their probability: {'; '.join(named)}."
        if named
        else f"No storey is likely to have passed {bound}: the highest probability is "
        f"{as_chance(chances.max())}.",
        f"The strongest shaking is {shaking.max():#.2g} g, on floor "
        f"{floor_names(motion.structure)[shaking.argmax()]}. The base had {shaking[0]:#.2g} g.",
    ]


def write_peaks(
    path: Path, motion: Motion, demands: Demands, limit: float, *validation: Any, **page: Any
) -> None:
    """As the report, for which `page` has the title, warnings, notes and inputs; or as CSV."""
    if path.suffix.lower() == ".csv":
        return write_table(path, peak_columns(motion, demands, limit))
    with atomic_write(path) as file:
        file.write(_report(motion, demands, limit, *validation, **page))


def _report(
    motion: Motion, demands: Demands, limit: float, validation: Sequence[LeftOut] = (), **page: Any
) -> bytes:
    structure, expansion = motion.structure, motion.expansion
    chances = demands.any_drift.chance_above(limit)
    measured = np.isin(structure.heights, sensor_heights(motion.sensors))
    peaks: Columns = {
        "Floor": [
            f"{'▸ ' * bool(y)}{x}" for x, y in zip(floor_names(structure), measured, strict=True)
        ],
        "Height (m)": structure.heights,
    }
    for k, direction in enumerate(demands.directions):
        peaks[f"Drift {direction} (%)"] = ["", *_with_band(demands.drift, k, 100)]
    peaks[f"Chance of over {100 * limit:.3g}%"] = ["", *map(as_chance, chances)]
    for k, direction in enumerate(demands.directions):
        peaks[f"Acceleration {direction} (g)"] = _with_band(demands.acceleration, k, 1 / g)
    modes = {"Mode": expansion.mode_numbers, "Frequency (Hz)": expansion.frequencies}
    modes["Period (s)"] = 1 / np.asarray(expansion.frequencies)
    modes["Damping (%)"] = 100 * motion._estimator.damping
    return render(
        "motion.html",
        motion=motion,
        answer=answer(motion, demands, limit),
        caveat=CAVEAT,
        profiles=plot_peaks(motion, demands, limit),
        where=" Drift is that of a storey's worst corner, and acceleration that of a floor's "
        "centre of mass." * (demands.corners is not None),
        peaks={name: column[::-1] for name, column in peaks.items()},
        marked=len(chances) - 1 - np.flatnonzero(chances >= _WORTH_NAMING),
        histories=plot_histories(motion, demands),
        validation=validation_columns(validation),
        modes=modes,
        shapes=expansion.plot(height_label="Height (m)"),
        has_masses=getattr(structure, "mass_is_given", True),
        **page,
    )


def peak_columns(motion: Motion, demands: Demands, limit: float) -> Columns:
    """A row per floor, with the storey below it. Drift is a ratio, and acceleration in m/s²."""
    structure = motion.structure
    columns: Columns = {"floor": floor_names(structure), "height": structure.heights}
    for name, known in (("drift", demands.drift), ("acceleration", demands.acceleration)):
        for k, direction in enumerate(demands.directions):
            for part, values in zip(("", "low", "high"), (known.peak, *known.band), strict=True):
                below = [np.nan] * (name == "drift")
                columns["_".join(filter(None, (name, direction, part)))] = [*below, *values[:, k]]
    return columns | {"chance_above_limit": [np.nan, *demands.any_drift.chance_above(limit)]}


def write_histories(path: Path, motion: Motion) -> None:
    """In metres and seconds. A column has the number of its floor, or of the storey below that."""
    arrays = {name: getattr(motion, name) for name in ("acceleration", "displacement", "drift")}
    with atomic_write(path) as file:
        if path.suffix.lower() == ".npz":
            heights = motion.structure.heights
            return np.savez(file, format=1, time=motion.time, heights=heights, **arrays)
        endings = [f"_{x}" for x in COMPONENTS] if motion.drift.ndim > 2 else [""]
        names = [
            f"{name}_{place + (name == 'drift')}{ending}"
            for name, values in arrays.items()
            for place in range(values.shape[1])
            for ending in endings
        ]
        table = np.column_stack([motion.time, *(x.reshape(len(x), -1) for x in arrays.values())])
        styles, header = ["%.10g"] + ["%.6g"] * len(names), ",".join(["time", *names])
        np.savetxt(file, table, styles, ",", header=header, comments="")


def write_demands(path: Path, demands: Demands) -> None:
    """For pelicun: a row of units, then one per draw. A column is event-type-location-direction."""
    columns: Columns = {"": ["Units", *map(str, range(len(demands.draws.drift)))]}
    for kind, unit, first, draws in (
        ("PFA", "mps2", 0, demands.draws.acceleration),
        ("PID", "rad", 1, demands.draws.drift),
    ):
        for place, k in np.ndindex(draws.shape[1:]):
            name = f"1-{kind}-{first + place}-{k + 1}"
            columns[name] = [unit, *(f"{x:.6g}" for x in draws[:, place, k])]
    write_table(path, columns)


def validation_text(rows: Sequence[LeftOut]) -> str:
    columns = [[name, *cells] for name, cells in validation_columns(rows).items()]
    aligned = ([cell.rjust(max(map(len, column))) for cell in column] for column in columns)
    heading = "Each floor's acceleration, from the others (100% is no better than zero):"
    return "\n".join([heading, *map("  ".join, zip(*aligned, strict=True))])


def validation_columns(rows: Sequence[LeftOut]) -> Columns:
    if not rows:
        return {}
    return {
        "Channel": [x.channel for x in rows],
        "Height (m)": [f"{x.height:g}" for x in rows],
        "Error": [f"{x.error:.0%}" for x in rows],
        "A spline's error": [f"{x.spline_error:.0%}" for x in rows],
        "Measured peak (g)": [f"{x.measured_peak / g:#.3g}" for x in rows],
        "Predicted peak (g)": [_banded(np.r_[x.peak, x.band] / g) for x in rows],
    }


def _with_band(known: Lognormal, direction: int, factor: float) -> list[str]:
    return [
        *map(_banded, factor * np.vstack([known.peak[:, direction], known.band[..., direction]]).T)
    ]


def _banded(values: np.ndarray) -> str:
    """Such as "0.31 [0.28, 0.35]", to the digits that the peak deserves."""
    digits = int(np.clip(2 - np.floor(np.log10(values.max() + 1e-300)), 2, 7))
    peak, low, high = (f"{x:.{digits}f}" for x in values)
    return peak if low == high else f"{peak} [{low}, {high}]"
