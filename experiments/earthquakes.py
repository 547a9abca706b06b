"""Simulated records, whose truth comes from OpenSeesPy and shares no code with the package.

    python -m experiments.earthquakes FOLDER [--seeds 0 1 2] [--kinds frame podium]

Linear structures respond by their modes, exactly. A storey that yields is stepped through time by
OpenSees. FOLDER keeps what OpenSees found. Seeds below 1000 are for tuning; report on the others.
"""

import argparse
import itertools
import os
import zlib
from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy import fft, signal

import jaxmodal as jm
from experiments import building_generator

LINES = ("wall-frame", "frame")
BUILDINGS = ("off-centre core", "skew walls", "podium", "weak side", "equal pairs", "setback")
KINDS = (*LINES, *BUILDINGS, "yielding frame")  # "frame" is the last one's linear twin
BUILDING_MODES = 48  # higher ones move with the ground
HIGHEST = 20.0  # Hz, of the shaking


@dataclass(frozen=True)
class Shaking:
    """The true motion in metres and seconds: (time, stations), or (time, stations, 3).

    Acceleration is absolute, and displacement is relative to the base. Modes are those before any
    yielding. `plan` holds the lowest and highest (x, y) of a building's roof.
    """

    structure: jm.Structure | jm.Building
    dt: float
    acceleration: np.ndarray
    displacement: np.ndarray
    frequencies: np.ndarray
    damping: np.ndarray
    shapes: np.ndarray
    plan: np.ndarray | None = None
    yielded: int | None = None  # the storey, counted from 1

    @property
    def drift(self) -> np.ndarray:
        """Each storey's drift ratio."""
        steps = np.diff(self.displacement, axis=1).swapaxes(1, -1)
        return (steps / np.diff(self.structure.heights)).swapaxes(1, -1)

    def read(self, sensors: Any, motion: np.ndarray) -> np.ndarray:
        """What sensors on floors read of (n, stations) or (n, stations, 3), as (n, sensors)."""
        if not isinstance(sensors, jm.Channels):
            return motion[:, np.searchsorted(self.structure.heights, sensors)]
        floors = np.searchsorted(self.structure.heights, sensors.height)
        ux, uy, rz = np.moveaxis(motion[:, floors], -1, 0)
        angle = np.radians(sensors.angle)
        return (ux - sensors.y * rz) * np.cos(angle) + (uy + sensors.x * rz) * np.sin(angle)


def simulate(
    kind: str,
    seed: int,
    folder: Path | None = None,
    *,
    ambient: bool = False,
    duration: float | None = None,
    dt: float = 0.01,
) -> Shaking:
    """One structure in an earthquake of 60 s, or under ambient forces for 900 s."""
    name = kind.removeprefix("yielding ")
    random, shaker = (np.random.default_rng([zlib.crc32(name.encode()), seed, x]) for x in (0, 1))
    if kind in BUILDINGS:
        truth = building_generator.generate(kind, seed, folder, modes=BUILDING_MODES)
        structure, hertz, shapes, plan = truth.building, truth.frequencies, truth.shapes, truth.plan
        mass, rigid = structure.mass_matrix, np.eye(3)[:, :2]
    else:
        line, plan = Line(random, has_wall=name == "wall-frame"), None
        modes = _cached(folder, f"line-{name}-{seed}", line.modes)
        structure, hertz, shapes = jm.Structure(line.heights, line.mass), modes[0], modes[1:]
        mass, rigid = line.mass[:, None, None], np.eye(1)
    damping = random.uniform(0.015, 0.05) * random.lognormal(0, 0.2, len(hertz))

    vectors = shapes.reshape(len(shapes), -1, len(hertz))
    vectors = vectors / np.sqrt(np.einsum("sim,sij,sjm->m", vectors, mass, vectors))
    samples = round((duration or (900 if ambient else 60)) / dt)
    if ambient:
        ground = np.zeros((samples, rigid.shape[1]))
        loads, padded = _ambient_loads(shaker, samples, dt, len(hertz)), samples
    else:
        ground = np.column_stack([ground_motion(shaker, samples, dt) for _ in rigid.T])
        loads = -ground @ np.einsum("ik,sij,sjm->km", rigid, mass, vectors)
        padded = fft.next_fast_len(samples + int(2 / (damping * hertz).min() / dt), real=True)
    omega, natural = 2 * np.pi * fft.rfftfreq(padded, dt)[:, None], 2 * np.pi * hertz
    modal = fft.rfft(loads, padded, axis=0)
    modal /= natural**2 - omega**2 + 2j * damping * natural * omega
    displacement, acceleration = (
        np.tensordot(fft.irfft(x, padded, axis=0)[:samples], vectors, (1, 2))
        for x in (modal, -(omega**2) * modal)
    )

    storey = None
    if kind != name:
        storey = int(random.integers(1, 0.6 * len(shapes)))
        peak = np.abs(displacement[:, storey] - displacement[:, storey - 1]).max()
        limit = peak / random.uniform(2, 4)
        displacement, acceleration = _cached(
            folder,
            f"yielding-{seed}-{samples}-{dt}-{ambient}",
            lambda: line.step_through(ground[:, 0], dt, damping, storey, limit),
        )[..., None]
    acceleration = acceleration + (ground @ rigid.T)[:, None]
    motion = (x.reshape(samples, *shapes.shape[:-1]) for x in (acceleration, displacement))
    return Shaking(structure, dt, *motion, hertz, damping, shapes, plan, storey)


def instrument(
    shaking: Shaking, seed: int, floors: int = 3, noise: float = 0.01, base: bool = True
) -> tuple[Any, np.ndarray]:
    """Sensors on the roof, on floors spread below it and on the base, and their records.

    A building has three channels on a floor and two on the base. All channels have the same white
    noise, which is this share of the strongest one's root mean square.
    """
    random, heights = np.random.default_rng([seed, floors]), shaking.structure.heights
    shares = (np.arange(1, floors) + random.uniform(-0.25, 0.25, floors - 1)) / floors
    levels = np.unique(np.rint(np.append(shares, 1) * (len(heights) - 1)).astype(int))
    sensors: Any = heights[np.append(0, levels) if base else levels]
    if shaking.plan is not None:
        (west, south), (east, north) = shaking.plan
        middle = (west + east) / 2
        places = [(middle, south, 0), (east, (south + north) / 2, 90), (middle, north, 0)]
        rows = [(z, *place) for z in sensors for place in places[: 3 if z > heights[0] else 2]]
        sensors = jm.Channels(*np.transpose(rows))
    clean = shaking.read(sensors, shaking.acceleration)
    return sensors, clean + noise * clean.std(axis=0).max() * random.standard_normal(clean.shape)


def ground_motion(random: np.random.Generator, samples: int, dt: float) -> np.ndarray:
    """Clough-Penzien noise in an envelope, whose slow waves arrive late. In m/s²."""
    time, s = np.linspace(0, 1, samples)[:, None], 2j * np.pi * fft.rfftfreq(samples, dt)[:, None]
    soil = 2 * np.pi * random.uniform(1.5, 4) * np.array([1.4, 0.6])
    site = (soil**2 + soil * s) / (soil**2 + soil * s + s**2)
    waves = fft.irfft(site * fft.rfft(random.standard_normal((samples, 2)), axis=0), samples, 0)
    rise = np.maximum(time - 0.05, 0) / (random.uniform(0.07, 0.15) * np.array([0.8, 1.3]))
    shaken = (waves * rise**2 * np.exp(-2 * rise)).sum(axis=1)
    band = random.uniform(0.08, 0.25), min(HIGHEST, 0.3 / dt)
    shaken = signal.sosfilt(signal.butter(4, band, "bandpass", fs=1 / dt, output="sos"), shaken)
    shaken *= signal.windows.tukey(samples, 0.05)
    return random.uniform(0.5, 3) * shaken / np.abs(shaken).max()


def _ambient_loads(random: np.random.Generator, samples: int, dt: float, modes: int) -> np.ndarray:
    """An unrelated force on every mode, which is strongest at low frequencies, as wind is."""
    hertz = fft.rfftfreq(samples, dt)[:, None]
    spectrum = (hertz < HIGHEST) / (1 + hertz / random.uniform(0.3, 3))
    white = fft.rfft(random.standard_normal((samples, modes)), axis=0)
    return 0.01 * fft.irfft(spectrum * white, samples, axis=0) * random.lognormal(0, 0.3, modes)


class Line:
    """Storeys that shear, perhaps beside a wall, with steps, a podium, a setback or a weak one."""

    def __init__(self, random: np.random.Generator, has_wall: bool, floors: int = 0) -> None:
        uniform = random.uniform
        floors = floors or int(random.integers(10, 41) if has_wall else random.integers(6, 21))
        storeys = np.full(floors, uniform(3, 4))
        storeys[0] *= random.choice([1, 1.25, 1.6])
        self.heights = np.append(0, np.cumsum(storeys))
        level, zones = np.arange(floors) / floors, random.integers(2, 6)
        section = 1 - uniform(0.2, 0.7) * np.floor(level * zones) / zones
        plan = np.ones(floors)
        if has_wall:
            plan[level < uniform(0.1, 0.3)] *= random.choice([1, uniform(1.5, 3)])
            plan[level > uniform(0.5, 0.85)] *= random.choice([1, uniform(0.4, 0.8)])
            section[random.integers(floors)] *= random.choice([1, uniform(0.4, 0.8)])
        self.mass = np.append(0, 500 * plan * random.lognormal(0, 0.05, floors))
        self.mass[-1] *= uniform(0.6, 1.4)
        section *= plan * random.lognormal(0, 0.08, floors)
        self.springs = section * (storeys[-1] / storeys) ** 2
        alpha = np.exp(uniform(np.log(1), np.log(10)))  # H √(GA / EI)
        self.bending = has_wall * section * storeys[-1] * (self.heights[-1] / alpha) ** 2
        self.shear = self.bending / self.heights[-1] ** 2 * uniform(100, 1000)
        self.first = 1 / (uniform(0.06, 0.13) * floors)  # Hz

    def weakened(self, storey: int, loss: float) -> "Line":
        """With this share of a storey's stiffness lost."""
        worn, left = copy(self), 1 - loss * (np.arange(len(self.springs)) == storey)
        worn.springs, worn.bending, worn.shear = left * [self.springs, self.bending, self.shear]
        sound, weak = (x._assemble(1.0, 0, 0).eigen(1)[0] for x in (self, worn))
        worn.first *= (weak / sound) ** 0.5
        return worn

    def modes(self) -> np.ndarray:
        """All the frequencies, above the shapes."""
        ops, count = self._build(), len(self.springs)
        hertz = np.sqrt(ops.eigen("-fullGenLapack", count)) / (2 * np.pi)
        nodes, modes = range(count + 1), range(1, count + 1)
        return np.vstack([hertz, [[ops.nodeEigenvector(i, j, 1) for j in modes] for i in nodes]])

    def step_through(
        self, ground: np.ndarray, dt: float, damping: np.ndarray, storey: int, limit: float
    ) -> np.ndarray:
        """Relative displacement and acceleration, if a storey yields at this deformation."""
        ops, parts = self._build(storey, limit), 4
        ops.eigen("-fullGenLapack", len(damping))
        ops.modalDamping(*damping.tolist())
        fine = signal.resample(ground, parts * len(ground))
        ops.timeSeries("Path", 1, "-dt", dt / parts, "-values", *fine.tolist())
        ops.pattern("UniformExcitation", 1, 1, "-accel", 1)
        ops.wipeAnalysis()
        ops.constraints("Plain")
        ops.numberer("Plain")
        ops.system("FullGeneral")
        ops.test("NormDispIncr", 1e-10, 30)
        ops.algorithm("Newton")
        ops.integrator("Newmark", 0.5, 0.25)
        ops.analysis("Transient")
        motion, nodes = np.zeros((2, len(ground), len(self.heights))), range(len(self.heights))
        for step in range(1, len(ground)):
            if ops.analyze(parts, dt / parts):
                raise RuntimeError(f"OpenSees did not converge at step {step}")
            motion[:, step] = [
                [read(i, 1) for i in nodes] for read in (ops.nodeDisp, ops.nodeAccel)
            ]
        return motion

    def _build(self, storey: int = 0, limit: float = 0) -> Any:
        lowest = self._assemble(1.0, storey, limit).eigen(1)[0]
        return self._assemble((2 * np.pi * self.first) ** 2 / lowest, storey, limit)

    def _assemble(self, scale: float, storey: int, limit: float) -> Any:
        import openseespy.opensees as ops

        ops.wipe()
        ops.logFile(os.devnull, "-noEcho")  # it warns of every spring that has a length
        ops.model("basic", "-ndm", 2, "-ndf", 3)
        ops.geomTransf("Linear", 1)
        has_wall = bool(self.bending.any())
        for i, (z, mass) in enumerate(zip(self.heights.tolist(), self.mass.tolist(), strict=True)):
            ops.node(i, 0.0, z, "-mass", mass, 0.0, 0.0)
            ops.fix(i, int(i == 0), 1, int(i == 0 or not has_wall))
        members = scale * np.column_stack([self.springs, self.bending, self.shear])
        for i, (spring, bending, shear) in enumerate(members.tolist(), 1):
            if i == storey:
                ops.uniaxialMaterial("Steel01", i, spring * limit, spring, 0.05)
            else:
                ops.uniaxialMaterial("Elastic", i, spring)
            ops.element("zeroLength", i, i - 1, i, "-mat", i, "-dir", 1)
            if has_wall:
                ops.element("ElasticTimoshenkoBeam", 1000 + i, i - 1, i, 1, 1, 1, bending, shear, 1)
        return ops


def _cached(folder: Path | None, name: str, compute: Callable[[], np.ndarray]) -> np.ndarray:
    if folder is None:
        return compute()
    path = folder / f"{name}.npy"
    if not path.exists():
        folder.mkdir(parents=True, exist_ok=True)
        np.save(path, compute())
    return np.load(path)


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seeds", type=int, nargs="+", default=[0])
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=KINDS)
    given = parser.parse_args(arguments)
    for kind, seed in itertools.product(given.kinds, given.seeds):
        true = simulate(kind, seed, given.folder)
        print(f"{kind} {seed}: {true.structure}, {true.frequencies[:4].round(3)} Hz")


if __name__ == "__main__":
    main()
