"""A result's figure, and saving any figure."""

from __future__ import annotations

from collections.abc import Sequence
from os import PathLike
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from jaxmodal._atomic import atomic_write
from jaxmodal._errors import InputError, as_numbers
from jaxmodal._results import drawings
from jaxmodal._results.data import ExpansionData
from jaxmodal._results.style import figure_of
from jaxmodal._results.summary import mode_titles
from jaxmodal._structures.base import module_for_kind

_FORMATS = (".png", ".svg", ".pdf")


def plot_shapes(
    result: ExpansionData,
    *,
    truth: ArrayLike | None = None,
    axes: Axes | Sequence[Axes] | np.ndarray | None = None,
    labels: Sequence[str] | None = None,
    height_label: str = "Height",
) -> Figure:
    """A panel per mode, height upward, with the sensors and the 95% band.

    A building's mode has four panels: x, y, twist, and the deformed floors. A model's shows the
    deformed structure or, without `nodes`, the value in each row.

    Args:
        result: One realisation; after a batch, use `result[i]`.
        truth: Shapes to compare with, in the shape and on the scale of `result.mean`.
        axes: Where to draw, mode by mode. Without it, a new figure with a legend.
        labels: A title for each mode. This and `height_label` are shown as plain text.
    """
    if result.is_batch:
        raise InputError("this result is a batch; plot one realisation, as in result[0].plot()")
    drawing = module_for_kind(drawings.__name__, result.structure.kind)
    modes = len(result.mode_numbers)
    labels = mode_titles(result) if labels is None else labels
    true_shapes = None if truth is None else as_numbers("truth", truth, allow_nan=True)
    if true_shapes is not None and true_shapes.shape != result.mean.shape:
        raise InputError(f"truth has shape {true_shapes.shape}; expected {result.mean.shape}")
    given = drawing.new_panels(modes) if axes is None else axes
    panels, each = np.ravel(np.array(given, dtype=object)), drawing.PANELS_PER_MODE
    if len(panels) < each * modes or len(labels) != modes:
        raise InputError(
            f"{modes} modes need {'as many' if each == 1 else each * modes} axes and "
            f"{'' if each == 1 else f'{modes} '}labels, not {len(panels)} and {len(labels)}"
        )

    drawing.draw(result, panels[: each * modes].reshape(modes, each), labels, true_shapes)
    for panel in panels[: each * modes]:
        place = panel.get_subplotspec()
        if place is None or place.is_first_col():
            panel.set_ylabel(getattr(drawing, "SIDE_LABEL", height_label), parse_math=False)
    figure = figure_of(panels[0])
    if axes is None:
        handles, names = panels[0].get_legend_handles_labels()
        figure.legend(handles, names, loc=drawing.LEGEND_PLACE, ncols=4, frameon=False)
    return figure


def save_figure(figure: Figure, path: str | PathLike[str]) -> None:
    """Write a PNG, SVG or PDF, by the path's extension. The file is whole or absent."""
    check_figure_path(path)
    path = Path(path)
    with atomic_write(path) as file:
        figure.savefig(file, format=path.suffix[1:].lower(), dpi=150)


def check_figure_path(path: str | PathLike[str]) -> None:
    """Refuse a path that `save_figure` could not write, before any work is done."""
    path = Path(path)
    if path.suffix.lower() not in _FORMATS:
        raise InputError(f"{path}: a figure's name must end in {', '.join(_FORMATS)}")
    if not path.parent.is_dir():
        raise InputError(f"{path}: the folder {path.parent} does not exist")
