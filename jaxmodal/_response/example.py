"""The demonstration's building in a made-up earthquake."""

import numpy as np
from jaxtyping import Float
from scipy import fft, signal

from jaxmodal._structures.building import Building
from jaxmodal._structures.example_building import example_building

DT, _SAMPLES, _DAMPING, _PEAK = 0.02, 3000, 0.03, 1.6  # the ground's, in m/s²

History = Float[np.ndarray, "time stations 3"]


def example_earthquake(random: np.random.Generator) -> tuple[Building, History, History]:
    """The building, its absolute acceleration, and its displacement relative to the ground."""
    building, shapes, hertz = example_building(60)
    time = np.arange(_SAMPLES)[:, None] * DT
    envelope = np.maximum(time - 2, 0) ** 2 * np.exp(-time / 4)
    band = signal.butter(2, [0.3, 5], "bandpass", fs=1 / DT, output="sos")
    ground = signal.sosfilt(band, envelope * random.standard_normal((_SAMPLES, 2)), axis=0)
    ground = np.pad(_PEAK * ground / np.abs(ground).max(), ((0, 0), (0, 1)))

    inertia = building.mass_matrix @ shapes
    participation = inertia.sum(axis=0) / np.sum(shapes * inertia, axis=(0, 1))
    omega, natural = 2 * np.pi * fft.rfftfreq(4 * _SAMPLES, DT)[:, None], 2 * np.pi * hertz
    modal = -fft.rfft(ground, 4 * _SAMPLES, axis=0) @ participation
    modal /= natural**2 - omega**2 + 2j * _DAMPING * natural * omega
    displacement, acceleration = (
        np.tensordot(fft.irfft(x, axis=0)[:_SAMPLES], shapes, (1, 2))
        for x in (modal, -(omega**2) * modal)
    )
    return building, acceleration + ground[:, None], displacement
