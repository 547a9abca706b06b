"""Whether the building softened while it shook.

In a linear structure, each mode obeys  a + 2ζω v + ω² u = 0  whatever the ground does, where a is
absolute and u is relative. Over a cycle or two, a over u thus gives ω² at that time.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Complex, Float
from scipy import fft

from jaxmodal._response.estimator import Estimator
from jaxmodal._response.signals import Spectra, filtered
from jaxmodal._results.expansion import Expansion
from jaxmodal._structures.base import mass_times

_FUNDAMENTAL, _MEASURED = 0.3, 0.98  # a mode's effective mass: over the whole; along base channels
_BAND = 0.7  # in log frequency, about the mode's own
_CYCLES = 0.4  # the standard deviation of the window
_EDGE = 2.5  # cycles at either end, where the taper disturbs the balance
_STRONG, _WEAK = 0.5, 0.1  # of the largest amplitude
_LEAST_FALL, _BEYOND_SCATTER = 0.025, 4.0

Signal = Complex[np.ndarray, "time"]


class Fall(NamedTuple):
    """Of the mode at this frequency in Hz, by this share of it, at this time."""

    share: float
    time: float
    frequency: float


def largest_fall(
    estimator: Estimator,
    spectra: Spectra,
    expansion: Expansion,
    on_ground: Bool[np.ndarray, "sensors"],
) -> Fall | None:
    """Among the fundamental sways along which the ground was measured, if one clearly fell."""
    geometry, hertz = estimator.geometry, np.asarray(expansion.frequencies)
    mass = mass_times(expansion.structure.mass_matrix, np.eye(len(geometry.ground)))
    shapes = expansion.mean.reshape(len(mass), -1)
    sways = geometry.ground[:, :2]
    pushes = sways.T @ mass @ shapes / np.sqrt(np.vecdot(shapes.T, shapes.T @ mass))
    seen = geometry.reader[on_ground] @ sways
    measured_mass = np.sum((np.linalg.pinv(seen) @ seen @ pushes) ** 2, axis=0)
    is_tested = measured_mass > np.maximum(
        _FUNDAMENTAL * sways[:, 0] @ mass @ sways[:, 0], _MEASURED * np.sum(pushes**2, axis=0)
    )
    falls = (
        _fall(estimator, spectra, mass @ shapes[:, k], hertz[k]) for k in np.flatnonzero(is_tested)
    )
    return max(filter(None, falls), default=None)


def _fall(
    estimator: Estimator, spectra: Spectra, inertia: Float[np.ndarray, "freedoms"], hertz: float
) -> Fall | None:
    """Of the mode that has this MΦ."""
    components = len(estimator.balance)
    of_base = np.pad(inertia.reshape(-1, components).sum(axis=0), (0, len(inertia) - components))
    gain = np.array([inertia, inertia - of_base]) @ estimator.conditioned.gain
    omega = np.maximum(spectra.omega / (2 * np.pi * hertz), 1e-9)
    near = filtered(gain, estimator.omega, spectra.omega, spectra.settled)
    near *= np.exp(-((np.log(omega) / _BAND) ** 2) / 2)
    padded = 2 * len(omega) - 2
    absolute, displacement = fft.ifft([near[0], near[1] / omega**2], padded)
    window = np.exp(-2 * (np.pi * fft.fftfreq(padded, spectra.dt) * _CYCLES / hertz) ** 2)

    def averaged(values: Signal) -> Float[np.ndarray, "time"]:
        return fft.ifft(fft.fft(values) * window).real[: spectra.samples]

    power = averaged(np.abs(displacement) ** 2)
    edge = int(_EDGE / (hertz * spectra.dt))
    power[:edge] = power[len(power) - edge :] = 0
    if not power.max() > 0:
        return None
    is_clear, is_strong = (power >= share**2 * power.max() for share in (_WEAK, _STRONG))
    stiffness = averaged(absolute * displacement.conj()) / np.where(is_clear, power, np.inf)
    frequency = np.sqrt(np.maximum(stiffness, 0))
    usual, highest = np.quantile(frequency[is_clear], [0.5, 0.75])
    when = np.flatnonzero(is_strong)[frequency[is_strong].argmin()]
    fall = usual - frequency[when]
    is_real = usual > 0 and fall > max(_LEAST_FALL * usual, _BEYOND_SCATTER * (highest - usual))
    return Fall(fall / usual, when * spectra.dt, hertz) if is_real else None
