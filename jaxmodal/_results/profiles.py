"""Figures of a quantity over the height, by floor or by storey, as the reports show them."""

from typing import Any

import numpy as np
from jaxtyping import Float
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxmodal._results.names import floor_names
from jaxmodal._results.style import figure_of, new_figure, tidy

_MOST_NAMES = 25


def height_panels(structure: Any, measured: Float[np.ndarray, "sensors"], count: int) -> list[Axes]:
    """Side by side in a new figure, with the floors named and the measured ones marked."""
    heights, names = structure.heights, floor_names(structure)
    figure = new_figure(8.6, np.clip(2.4 + 0.13 * len(heights), 3.8, 5.4))
    panels = list(figure.subplots(1, count, sharey=True, squeeze=False)[0])
    step = -(-len(heights) // _MOST_NAMES)
    panels[0].set_yticks(heights[::step], [x[:24] for x in names[::step]], parse_math=False)
    panels[0].set_ylabel("Floor" if structure.supports.endswith("-free") else "Station")
    for panel in panels:
        tidy(panel)
        panel.margins(y=0.02)
        for index, height in enumerate(np.unique(measured)):
            label = "Measured" if panel is panels[0] and not index else None
            style = {"color": "0.45", "lw": 0.7, "ls": ":", "marker": ">", "markevery": [0]}
            panel.axhline(height, **style, ms=5, clip_on=False, label=label)  # type: ignore[arg-type]
    return panels


def with_legend(panels: list[Axes]) -> Figure:
    """Their figure, with one legend above it."""
    entries = {
        y: x for panel in panels for x, y in zip(*panel.get_legend_handles_labels(), strict=True)
    }
    figure = figure_of(panels[0])
    figure.legend(entries.values(), entries, loc="outside upper center", ncols=4, frameon=False)
    return figure


def draw_profile(
    panel: Axes,
    heights: Float[np.ndarray, "stations"],
    values: Float[np.ndarray, "places"],
    band: Float[np.ndarray, "2 places"] | None,
    color: str,
    label: str | None = None,
) -> None:
    """A line through the floors' values, or steps for the storeys'."""
    if len(values) < len(heights):
        heights, values = heights.repeat(2)[1:-1], values.repeat(2)
        band = None if band is None else band.repeat(2, axis=1)
    panel.plot(values, heights, color=color, lw=1.6, label=label)
    if band is not None:
        panel.fill_betweenx(heights, *band, color=color, alpha=0.28, lw=0)
