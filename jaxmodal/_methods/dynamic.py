"""Dynamic expansion: the shape through the readings that vibrates at the measured frequency."""

from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from jaxmodal._errors import InputError
from jaxmodal._methods.method import Fit, Options
from jaxmodal._methods.reduction import Reduction, expand_at_frequencies, sensitivity
from jaxmodal._results.doubts import about_modes
from jaxmodal._structures.measurements import Measurements
from jaxmodal._structures.model import Model

OPTIONS = ()
_FAR = 2.5  # as a ratio of frequencies
_SENSITIVE = 2.5  # so that an error of 10% in the model's stiffness changes the shape by a quarter


def fit(model: Model, data: Measurements, options: Options) -> Fit:
    """Each mode at its own frequency."""
    if data.frequencies is None or not suits(model, data, options):
        raise InputError(
            "method 'dynamic' needs frequencies, one in Hz for every mode; 'model' and 'guyan' "
            "do not"
        )
    highest, up_to = data.frequencies.max(), lru_cache(1)(partial(Reduction, model, data.sensors))

    def reduction_at(hertz: float) -> Reduction:
        """The series' length sets the last digits, so in a study it must ignore the batch."""
        return up_to(_next_half_octave(hertz) if options.reproducible else highest)

    found = expand_at_frequencies(model, data, reduction_at, data.frequencies, "dynamic")
    # Half of a shape's kinetic energy is in the model's modes up to its own frequency.
    last = reduction_at(highest)
    energy = np.cumsum(last.amplitudes(found.mean) ** 2, axis=-1)
    own = last.modes.frequencies[np.argmax(2 * energy >= energy[..., -1:], axis=-1)]
    doubts = about_modes(
        data,
        np.maximum(own, data.frequencies) > _FAR * np.minimum(own, data.frequencies),
        "the frequency of {} is far from that of the model's modes that make up its shape. Give "
        "frequencies in Hz, and mass and stiffness in units that agree; or add sensors",
    )
    slopes = sensitivity(data, reduction_at, data.frequencies, found.mean)
    doubts |= about_modes(
        data,
        (2 * np.pi * data.frequencies) ** 2 * slopes > _SENSITIVE,
        "dynamic expansion is ill-conditioned for {}: with the sensors held still, the model "
        "resonates near that frequency, which magnifies its errors. Add or move sensors, or use "
        "method 'model'",
    )
    return replace(found, warnings=found.warnings | doubts)


def _next_half_octave(hertz: float) -> float:
    return hertz and 2 ** (np.ceil(2 * np.log2(hertz)) / 2)


def suits(model: Model, data: Measurements, options: Options) -> bool:
    return data.frequencies is not None and not np.isnan(data.frequencies).any()
