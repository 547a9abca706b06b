"""Why finite differences cannot replace autodiff: they have a best step, and it is not exact."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxmodal._figure import COLORS, figure_of, new_figure, tidy

if TYPE_CHECKING:
    from jaxmodal._verify.check import GradientCheck

_EXACT = 1e-17  # where an error of zero is drawn


def plot_check(check: GradientCheck, axes: Axes | None) -> Figure:
    """See `GradientCheck.plot`."""
    panel = axes or new_figure(6.0, 4.0).subplots()
    errors = np.maximum(check.step_errors, _EXACT)
    panel.loglog(check.steps, errors, "o-", color=COLORS[0], ms=4, label="Central differences")
    panel.axhline(max(check.reverse, _EXACT), color=COLORS[1], label="Reverse-mode autodiff")
    panel.axhline(
        max(check.forward, _EXACT), color=COLORS[2], ls="--", label="Forward-mode autodiff"
    )
    panel.set(xlabel="Step size", ylabel="Relative error against the closed form")
    panel.legend(frameon=False, loc="upper center")
    tidy(panel)
    return figure_of(panel)
