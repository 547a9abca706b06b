"""The figures of a motion: peaks over the height, and histories."""

import numpy as np
from jaxtyping import Float
from matplotlib.figure import Figure
from scipy.constants import g

from jaxmodal._response.demands import Demands
from jaxmodal._response.motion import Motion
from jaxmodal._results.names import floor_names, storey_title
from jaxmodal._results.profiles import draw_profile, height_panels, with_legend
from jaxmodal._results.style import COLORS, figure_of, grid_of_panels, tidy
from jaxmodal._structures.building import Building
from jaxmodal._structures.channels import sensor_heights

_MOST_POINTS = 1500


def plot_peaks(motion: Motion, demands: Demands, drift_limit: float) -> Figure:
    structure = motion.structure
    panels = height_panels(structure, sensor_heights(motion.sensors), 2)
    for panel, known, factor, label in (
        (panels[0], demands.drift, 100, "Peak drift (%)"),
        (panels[1], demands.acceleration, 1 / g, "Peak acceleration (g)"),
    ):
        for k, direction in enumerate(demands.directions):
            name = f"Along {direction}" if direction else "Estimate, with its 95% band"
            shown = factor * known.peak[:, k], factor * known.band[..., k]
            draw_profile(panel, structure.heights, *shown, COLORS[k], name)
        panel.set_xlabel(label)
    if drift_limit < 2.5 * demands.drift.band.max():  # further off, it would squeeze the rest
        panels[0].axvline(100 * drift_limit, color="k", ls="--", lw=1, label="Drift limit")
    for panel in panels:
        panel.set_xlim(left=0)
    return with_legend(panels)


def plot_histories(motion: Motion, demands: Demands) -> Figure:
    """In the direction of the largest drift; in a building, at its corner."""
    structure, (storey, direction) = motion.structure, demands.worst
    names, along, worst, middle = floor_names(structure), "", motion, motion
    floor = int(demands.acceleration.peak[:, direction].argmax()) or len(names) - 1
    if isinstance(structure, Building) and demands.corners is not None:
        places = demands.corners[storey, direction], structure.centres[floor]
        worst, middle = (motion.at(x, y, 90 * direction) for x, y in places)
        along = f", along {demands.directions[direction]}"
    moved = middle.displacement
    far, shaken = int(np.abs(moved).max(axis=0).argmax()), middle.acceleration / g
    histories = (
        ("Acceleration of the base", shaken[:, 0], "g"),
        (f"Acceleration of floor {names[floor]}", shaken[:, floor], "g"),
        (f"Displacement of floor {names[far]}", 1000 * moved[:, far], "mm"),
        (
            f"Drift of {storey_title(structure, storey, unit='m')}",
            100 * worst.drift[:, storey],
            "%",
        ),
    )
    panels = grid_of_panels(len(histories), 1, (8, 1.35), sharey=False)
    for panel, (title, values, unit) in zip(panels, histories, strict=True):
        shown = _extremes(values)
        panel.plot(motion.time[shown], values[shown], color=COLORS[direction], lw=0.7)
        panel.set_title(title + along, loc="left", fontsize="medium", parse_math=False)
        panel.set(ylabel=unit, xlim=motion.time[[0, -1]])
        tidy(panel)
    panels[-1].set_xlabel("Time (s)")
    return figure_of(panels[0])


def _extremes(values: Float[np.ndarray, "time"]) -> np.ndarray:
    """The samples that a drawing needs: the lowest and highest of each short stretch."""
    width = -(-len(values) // _MOST_POINTS)
    stretches = np.pad(values, (0, -len(values) % width), mode="edge").reshape(-1, width)
    firsts = width * np.arange(len(stretches))
    return np.unique([firsts + stretches.argmin(axis=1), firsts + stretches.argmax(axis=1)])
