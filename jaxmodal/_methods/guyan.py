"""Guyan expansion: the static shape through the readings."""

from dataclasses import replace

import numpy as np

from jaxmodal._methods.method import Fit, Options
from jaxmodal._methods.reduction import Reduction, expand_at_frequencies, sensitivity
from jaxmodal._results.doubts import about_modes
from jaxmodal._structures.measurements import Measurements
from jaxmodal._structures.model import Model

OPTIONS = ()
_LARGE_CORRECTION = 0.2  # of the shape, both in the mass's norm


def fit(model: Model, data: Measurements, options: Options) -> Fit:
    """Frequencies, measured or else the model's, serve only to tell whether inertia matters."""
    reduction = Reduction(model, data.sensors, 0.0)
    own = reduction.modes.frequencies[reduction.modes.rigid :]
    hertz = own[np.minimum(data.mode_numbers, len(own)) - 1]
    if data.frequencies is not None:
        hertz = np.where(np.isnan(data.frequencies), hertz, data.frequencies)
    at_rest = data, lambda _: reduction, np.zeros(data.empty_modes.shape)
    static = expand_at_frequencies(model, *at_rest, "Guyan")
    doubts = about_modes(
        data,
        (2 * np.pi * hertz) ** 2 * sensitivity(*at_rest, static.mean) > _LARGE_CORRECTION,
        "Guyan expansion is ill-conditioned for {}: between these sensors, the inertia that Guyan "
        "ignores would change the shape much. Add sensors, or use method 'model'",
    )
    return replace(static, warnings=static.warnings | doubts)
