"""What a fit says of the data: a faulty sensor, a wrong noise or unit, or a foreign mode."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxmodal._methods.model.basis import Basis
from jaxmodal._methods.model.mixture import Mixture, mix
from jaxmodal._results.doubts import Cause, Doubts, about_modes, understated_noise
from jaxmodal._results.gains import Readings, faulty_sensors
from jaxmodal._results.metrics import mac
from jaxmodal._structures.measurements import Batch, Measurements

_LARGE_ERROR, _POOR_MAC = 0.25, 0.7
_NOISY = 3.0
_UNCERTAIN = 0.5  # the std over the mean, both in the mass's norm
_OTHER_FREQUENCY = 1.6  # as a ratio
_MOST_SENSORS = 200  # beyond them the search is slow, and one sensor matters little
_PROOF = 3.0  # in log odds; a model's own errors can look like a little gain


class Findings(NamedTuple):
    """Of each measured mode, and the model mode that it resembles."""

    model_modes: Int[np.ndarray, "*batch modes"]
    model_mac: Float[np.ndarray, "*batch modes"]
    model_frequencies: Float[np.ndarray, "*batch modes"]
    error: Float[np.ndarray, "*batch modes"]
    uncertainty: Float[np.ndarray, "*batch modes"]
    noise_factor: Float[np.ndarray, "*batch"]


def findings_of(basis: Basis, mixture: Mixture, shapes: Readings) -> Findings:
    """Of one realisation. The MAC is over the sensors that measured the mode."""
    paired, numbers = basis.readings[:, mixture.centres], mixture.centres.astype(int) + 1
    for twins in {tuple(basis.modes.twins(x)) for x in mixture.centres}:
        # Repeated modes have no order and no directions, so those of the test are taken.
        own = np.isin(mixture.centres, twins)
        numbers[own] = np.sort(numbers[own])
        if len(twins) > 1:
            paired[:, own] = basis.readings[:, twins] @ mixture.mean[np.ix_(own, twins)].T
    spread = np.tensordot(mixture.covariance, basis.mass, 2)
    return Findings(
        numbers,
        mac(np.nan_to_num(shapes), paired * ~np.isnan(shapes)).diagonal(),
        basis.modes.frequencies[mixture.centres],
        mixture.error,
        np.sqrt(np.abs(spread) / np.vecdot(mixture.mean @ basis.mass, mixture.mean)),
        np.array(mixture.noise_factor),
    )


def faults(basis: Basis, mixture: Mixture, data: Measurements) -> list[Cause]:
    """The sensors of one realisation without whose fault the data would be far likelier."""
    if len(data.sensors) > _MOST_SENSORS:
        return []
    hertz = None if data.frequencies is None else data.frequencies[0]

    def predict(shapes: Batch, noise: Batch) -> tuple[Batch, Batch]:
        fits = [mix(basis, *each, hertz) for each in zip(shapes, noise, strict=True)]
        means = [basis.readings @ fit.mean.T for fit in fits]
        return np.array(means), np.array([fit.std(basis.readings) for fit in fits])

    def evidence(variants: Sequence[tuple[Readings, Readings]]) -> np.ndarray:
        return np.array([mix(basis, *each, hertz).log_evidence for each in variants])

    shapes, noise = data.shapes[0], data.noise[0]
    found = faulty_sensors(shapes, noise, mixture.log_evidence, predict, evidence, _PROOF)
    return [x.warning(data.sensors.names[x.sensor]) for x in found]


def symptoms(data: Measurements, found: Findings) -> Doubts:
    """The warnings for a batch, where no fault is known."""
    is_unlike = (found.error > _LARGE_ERROR) & (found.model_mac < _POOR_MAC)
    doubts = about_modes(
        data,
        is_unlike,
        "no mode of the model is like {}, so the result is rough there. Check each sensor's row "
        "(in Python, from 0), direction and sign, and the order of the model's degrees of freedom",
    )
    doubts |= about_modes(
        data,
        (found.uncertainty > _UNCERTAIN) & ~is_unlike,
        "the sensors leave {} poorly determined, as the wide band shows: several of the model's "
        "modes look alike there, or barely move them. Add sensors"
        + (", or give the frequencies" if data.frequencies is None else ""),
    )
    advice = ", or check each sensor's row (in Python, from 0), direction and sign"
    doubts |= understated_noise("model", data, found.noise_factor, _NOISY, advice)
    return doubts | _other_frequencies(data, found)


def _other_frequencies(data: Measurements, found: Findings) -> Doubts:
    """Frequencies far from those of the model modes that the shapes resemble."""
    if data.frequencies is None:
        return {}
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = data.frequencies / found.model_frequencies
        is_far = np.isfinite(np.log(ratio)) & (np.abs(np.log(ratio)) > np.log(_OTHER_FREQUENCY))
    if not is_far.any():
        return {}
    return about_modes(
        data,
        is_far,
        f"the frequency of {{}} is about {np.median(ratio[is_far]):.2g} times that of the model "
        "mode with the same shape. Give frequencies in Hz, and mass and stiffness in units that "
        "agree, such as kg and N/m, or t and N/mm",
    )
