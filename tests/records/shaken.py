"""Small structures whose records SciPy integrates, with their exact modes."""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import linalg, signal

import jaxmodal as jm

DT, DAMPING = 0.02, 0.03


class Shaken(NamedTuple):
    """`shapes` are the true ones at the sensors, and `everywhere` at all stations."""

    structure: object
    sensors: object
    acceleration: np.ndarray
    frequencies: np.ndarray
    shapes: np.ndarray
    everywhere: np.ndarray

    @property
    def arguments(self):
        return self.structure, self.sensors, self.acceleration.copy(), DT


def chain(floors):
    return (
        2 * np.eye(floors)
        - np.eye(floors, k=1)
        - np.eye(floors, k=-1)
        - np.diag(np.eye(floors)[-1])
    )


def shake(structure, sensors, stiffness, mass, ambient):
    random, parts = np.random.default_rng(0), structure.fixed[0].size
    squares, modes = linalg.eigh(stiffness, mass)
    time = np.arange(30_000 if ambient else 2500) * DT
    band = signal.butter(4, [0.2, 12], "bandpass", fs=1 / DT, output="sos")
    waves = signal.sosfilt(band, random.standard_normal((len(time), len(mass))), axis=0)
    ground = np.zeros((len(time), parts))
    if not ambient:
        ground[:, :2] = waves[:, : min(parts, 2)] * ((time / 4) ** 2 * np.exp(-time / 4))[:, None]
    loads = 0.01 * waves if ambient else -np.tile(ground, len(mass) // parts) @ mass @ modes
    fine = signal.resample(loads, 8 * len(time))
    modal = []
    for square, load in zip(squares, fine.T, strict=True):
        system = [1, 0, 0], [1, 2 * DAMPING * square**0.5, square]
        modal.append(signal.lfilter(*signal.bilinear(*system, fs=8 / DT), load)[::8])
    modes = np.vstack([np.zeros((parts, len(mass))), modes])
    motion = modes @ np.array(modal) + np.tile(ground, len(structure.heights)).T
    located = structure.locate(sensors)
    clean = located.read(motion).T
    noisy = clean + 0.01 * clean.std(axis=0).max() * random.standard_normal(clean.shape)
    everywhere = modes.reshape(*structure.fixed.shape, -1)
    return Shaken(
        structure, sensors, noisy, squares**0.5 / 2 / np.pi, located.read(modes), everywhere
    )


@cache
def tower(ambient=False):
    """Twelve equal storeys, with sensors on the base and on floors 3, 6, 9 and 12."""
    line = jm.Structure(3.0 * np.arange(13), np.ones(13))
    return shake(line, np.array([0, 9, 18, 27, 36.0]), 1500 * chain(12), np.eye(12), ambient)


@cache
def block(ambient=False):
    """Six storeys, stiffer on one side, whose first two modes lie 3% apart."""
    building = jm.Building(3.0 * np.arange(7), np.ones(7), np.full(7, 60.0))
    places = [(0, -8, 0), (10, 0, 90), (0, 8, 0)]
    rows = [(z, *place) for z in (0, 6, 12, 18) for place in places[: 3 if z else 2]]
    storey = 700 * np.array([[1, 0, -0.8], [0, 1.08, 1.5], [-0.8, 1.5, 110]])
    mass = np.kron(np.eye(6), np.diag([1, 1, 60]))
    return shake(
        building, jm.Channels(*np.transpose(rows)), np.kron(chain(6), storey), mass, ambient
    )
