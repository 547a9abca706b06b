"""Buildings whose modes come from OpenSeesPy, and so share no mechanics with the beam prior.

    python -m experiments.building_generator FOLDER [--seeds 0 1 2] [--kinds podium deck]

Each is a 3-D model of columns, beams and walls, tied by rigid floors, in tonnes, kN and metres.
FOLDER keeps them, so that only the first use needs OpenSeesPy (`pip install openseespy`).
"""

import argparse
import itertools
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from jaxmodal._structures.building import Building
from jaxmodal._structures.plans import rectangle

KINDS = (
    *("frame", "off-centre core", "skew walls", "podium", "weak side", "equal pairs", "setback"),
    *("isolated", "deck"),
)
MODES = 14
YOUNG, SHEAR = 30e6, 12.5e6


@dataclass(frozen=True)
class Truth:
    """Shapes are (stations, 3, modes). `plan` holds the lowest and highest (x, y) of the roof."""

    building: Building
    shapes: np.ndarray
    frequencies: np.ndarray
    plan: np.ndarray

    def save(self, path: Path) -> None:
        names = ("heights", "mass", "inertia", "centres", "supports", "outline")
        floors = {x: value for x in names if (value := getattr(self.building, x)) is not None}
        np.savez_compressed(
            path, shapes=self.shapes, frequencies=self.frequencies, plan=self.plan, **floors
        )

    @staticmethod
    def load(path: Path) -> "Truth":
        with np.load(path) as file:
            floors = [file[name] for name in ("heights", "mass", "inertia", "centres")]
            building = Building(*floors, str(file["supports"]), outline=file.get("outline"))
            return Truth(building, file["shapes"], file["frequencies"], file["plan"])


def generate(
    kind: str,
    seed: int,
    folder: Path | None = None,
    damage: tuple[int, float] | None = None,
    modes: int = MODES,
) -> Truth:
    """One building of this kind, from `folder` if it is there already.

    `damage` is a storey, counted from 1, and the share of stiffness that its members lost.
    """
    name = "-".join(map(str, [*kind.split(), seed, *(damage or ())]))
    name += "" if modes == MODES else f"-{modes}-modes"
    path = folder and folder / f"{name}.npz"
    if path and path.exists():
        return Truth.load(path)
    random = np.random.default_rng([zlib.crc32(kind.encode()), seed])
    truth = _deck(random, modes) if kind == "deck" else _upright(kind, random, damage, modes)
    if path:
        path.parent.mkdir(parents=True, exist_ok=True)
        truth.save(path)
    return truth


class _Model:
    """An OpenSees model whose nodes are made as its members ask for them."""

    def __init__(self, heights: np.ndarray, damage: tuple[int, float] | None = None) -> None:
        import openseespy.opensees as ops

        ops.wipe()
        ops.model("basic", "-ndm", 3, "-ndf", 6)
        self.ops, self.heights = ops, heights
        self.nodes: list[dict[tuple[float, float], int]] = [{} for _ in heights]
        self._tags = itertools.count(1)
        self._left = np.ones(len(heights))  # of the stiffness of the members under each floor
        if damage:
            self._left[damage[0]] -= damage[1]

    def node(self, level: int, point: Any) -> int:
        x, y = (round(float(value), 6) for value in point)
        if (x, y) not in self.nodes[level]:
            self.nodes[level][x, y] = next(self._tags)
            self.ops.node(self.nodes[level][x, y], x, y, float(self.heights[level]))
        return self.nodes[level][x, y]

    def member(self, ends: tuple[int, int], along: Any, section: Sequence[float]) -> None:
        """A Timoshenko beam. `section` is A, J, Iy, Iz, Avy and Avz, with local z `along`."""
        tag = next(self._tags)
        self.ops.geomTransf("Linear", tag, *map(float, along))
        self.ops.element(
            "ElasticTimoshenkoBeam", tag, *ends, YOUNG, SHEAR, *map(float, section), tag
        )

    def upright(self, storey: int, point: Any, section: Sequence[float], angle: float = 0) -> None:
        ends = self.node(storey, point), self.node(storey + 1, point)
        self.member(ends, (np.cos(angle), np.sin(angle), 0), self._worn(storey + 1, section))

    def beam(self, level: int, start: Any, end: Any, section: Sequence[float]) -> None:
        ends = self.node(level, start), self.node(level, end)
        self.member(ends, (0, 0, 1), self._worn(level, section))

    def _worn(self, level: int, section: Sequence[float]) -> list[float]:
        return [self._left[level] * x for x in section]

    def solve(
        self, building: Building, plan: Any, springs: dict[int, Sequence[float]], modes: int
    ) -> Truth:
        """Tie each floor to its centre of mass, ground some with springs, and find the modes."""
        ops, centres = self.ops, {}
        for level in np.flatnonzero(~building.line.fixed).tolist():
            place = (*building.centres[level].tolist(), float(self.heights[level]))
            centres[level] = centre = next(self._tags)
            ops.node(centre, *place)
            ops.fix(centre, 0, 0, 1, 1, 1, 0)
            mass, inertia = float(building.mass[level]), float(building.inertia[level])
            ops.mass(centre, mass, mass, 0.0, 0.0, 0.0, inertia)
            ops.rigidDiaphragm(3, centre, *self.nodes[level].values())
            if level in springs:
                ground, *materials = itertools.islice(self._tags, 4)
                ops.node(ground, *place)
                ops.fix(ground, *[1] * 6)
                for material, stiffness in zip(materials, springs[level], strict=True):
                    ops.uniaxialMaterial("Elastic", material, float(stiffness))
                ops.element(
                    "zeroLength", ground, ground, centre, "-mat", *materials, "-dir", 1, 2, 6
                )
        ops.constraints("Transformation")
        ops.numberer("RCM")
        ops.system("UmfPack")  # several times faster than the default, if an analysis holds it
        ops.algorithm("Linear")
        ops.integrator("LoadControl", 1.0)
        ops.analysis("Static")
        modes = min(modes, 3 * len(centres) - 10)  # the eigensolver needs room
        frequencies = np.sqrt(ops.eigen(modes)) / (2 * np.pi)
        shapes = np.zeros((len(self.heights), 3, modes))
        for (level, centre), mode in itertools.product(centres.items(), range(modes)):
            shapes[level, :, mode] = np.take(ops.nodeEigenvector(centre, mode + 1), [0, 1, 5])
        shapes = np.linalg.solve(building.to_centres, shapes)
        shapes /= np.linalg.norm(building.balance @ shapes, axis=(0, 1))
        return Truth(building, shapes, frequencies, np.array(plan, dtype=float))


def _rectangle(depth: float, width: float, cracked: float = 1.0) -> list[float]:
    area, (thin, thick) = depth * width, sorted((depth, width))
    torsion = thick * thin**3 * (1 / 3 - 0.2 * thin / thick)
    inertias = cracked * area * np.array([depth, width]) ** 2 / 12
    return [area, 0.5 * torsion, *inertias, area / 1.2, area / 1.2]


def _box(depth: float, width: float, wall: float, closed: float) -> list[float]:
    """A thin-walled core, whose doors leave it this share of its torsional stiffness."""
    torsion = closed * 2 * wall * (depth * width) ** 2 / (depth + width)
    inertias = [wall * a**2 * (a + 3 * b) / 6 for a, b in ((depth, width), (width, depth))]
    return [2 * wall * (depth + width), torsion, *inertias, 1.6 * wall * width, 1.6 * wall * depth]


def _upright(
    kind: str, random: np.random.Generator, damage: tuple[int, float] | None, modes: int
) -> Truth:
    uniform = random.uniform
    is_square = kind == "equal pairs"
    floors = int(random.integers(10, 26 if kind in ("frame", "isolated") else 51))
    storeys = np.full(floors, uniform(3, 4))
    storeys[0] *= random.choice([1, 1.25, 1.6])
    bays, span = random.integers([3, 2], [6, 5]), uniform(6, 9, 2)
    if is_square:
        bays[1], span[1] = bays[0], span[0] * uniform(0.99, 1.01)
    size = bays * span

    # The first and last column line of each storey, along x and y.
    lines = np.tile([[0, 0], bays], (floors, 1, 1))
    podium = int(random.integers(2, max(4, floors // 4))) if kind == "podium" else 0
    lines[:podium] += [-random.integers(0, 2, 2), random.integers(1, 4, 2)]
    storeys[:podium] = storeys[0] * 1.1
    if kind == "setback":
        lines[int(floors * uniform(0.35, 0.8)) :, 1] -= [bays[0] // 2, random.integers(0, 2)]
    model = _Model(np.append(0, np.cumsum(storeys)), damage)

    zones = int(random.integers(1, 5))
    sizes = 1 - uniform(0.15, 0.5) * (np.arange(floors) * zones // floors) / zones
    column, girder = 0.45 + floors * uniform(0.008, 0.018), uniform(0.5, 0.9, 2)
    aspect = 1.0 if is_square else uniform(0.75, 1.3)
    girder = girder[[0, 0]] if is_square else girder
    edge_girder = random.choice([1, 1.4])
    weak = uniform(0.45, 0.7) if kind == "weak side" else 1.0
    for storey, ((low, high), shrink) in enumerate(zip(lines, sizes, strict=True)):
        worn = np.exp(0.04 * random.standard_normal())
        for place in itertools.product(*map(range, low, high + 1)):
            side = column * shrink * (weak**0.5 if place[0] == 0 else 1)
            model.upright(
                storey, place * span, _rectangle(side * aspect, side / aspect, 0.7 * worn)
            )
            for axis, step in enumerate(np.eye(2)):
                if place[axis] < high[axis]:
                    on_edge = place[1 - axis] in (low[1 - axis], high[1 - axis])
                    depth = girder[axis] * shrink**0.5 * (edge_girder if on_edge else 1)
                    depth *= weak if axis == 1 and place[0] == 0 else 1
                    section = _rectangle(depth, 0.4, 0.5 * worn)
                    model.beam(storey + 1, place * span, (place + step) * span, section)

    def add_wall(point: np.ndarray, angle: float, length: float, top: int = floors) -> None:
        """A wall, with a beam to the nearest column."""
        for storey in range(top):
            model.upright(storey, point, _rectangle(length, 0.35 * sizes[storey], 0.7), angle)
            nearest = np.clip(np.rint(point / span), *lines[storey]) * span
            if np.linalg.norm(nearest - point) > 1.5:
                model.beam(storey + 1, point, nearest, _rectangle(0.6, 0.35, 0.5))

    roof = lines[-1] * span
    has_core = kind == "off-centre core" or (
        kind in ("podium", "equal pairs", "setback", "isolated") and random.random() < 0.6
    )
    if has_core:
        offset = uniform(-0.05, 0.05, 2) * (0.3 if is_square else 1)
        if kind == "off-centre core":
            offset = uniform([0.1, 0], [0.35, 0.25]) * random.choice([-1, 1], 2)
        sides = uniform(0.8, 1.25, 2) * (4 + 0.14 * floors)
        sides[1] = sides[0] * uniform(0.98, 1.02) if is_square else sides[1]
        closed = uniform(0.1, 0.7)
        for storey, shrink in enumerate(sizes):
            point = roof.mean(axis=0) + offset * np.ptp(roof, axis=0)
            model.upright(storey, point, _box(*sides, 0.35 * shrink, closed))
    if kind == "skew walls":
        for _ in range(random.integers(3, 6)):
            top = floors if random.random() < 0.75 else int(floors * uniform(0.4, 0.8))
            add_wall(uniform(0.03, 0.97, 2) * size, uniform(0, np.pi), uniform(5, 12), top)
    if kind == "weak side" and random.random() < 0.7:  # walls on three sides, and an open front
        for share, angle in (((0.98, 0.45), np.pi / 2), ((0.6, 0.02), 0), ((0.6, 0.98), 0)):
            add_wall(share * size, angle, uniform(5, 10))
    if podium and random.random() < 0.6:
        for share, angle in (((0.99, 0.4), np.pi / 2), ((0.55, 0.99), uniform(-0.5, 0.5))):
            add_wall(share * lines[0, 1] * span, angle, uniform(5, 10), podium)

    corners = np.concatenate([lines[:1], lines]) * span
    extent = np.ptp(corners, axis=1)
    mass = extent.prod(axis=1) * uniform(0.8, 1.2) * uniform(0.95, 1.05, floors + 1)
    mass[-1] *= uniform(0.6, 1.4)
    stray = uniform(-0.03, 0.03, 2) + 0.01 * random.standard_normal((floors + 1, 2))
    building = Building(
        model.heights,
        mass,
        mass * (extent**2).sum(axis=1) / 12,
        corners.mean(axis=1) + stray * extent,
        "flexible-free" if kind == "isolated" else "fixed-free",
        outline=rectangle(corners.mean(axis=1), extent),
    )
    moves = int(kind != "isolated")
    for node in model.nodes[0].values():
        model.ops.fix(node, moves, moves, 1, 1, 1, moves)
    bearings = mass.sum() * (2 * np.pi / uniform(2, 4.5)) ** 2
    springs = {0: bearings * np.array([1, 1, 1.2 * building.radius**2])}
    return model.solve(building, roof, springs, modes)


def _deck(random: np.random.Generator, modes: int) -> Truth:
    """Girders side by side, with cross beams. The span lies along the height, and y is up."""
    uniform = random.uniform
    bays, width, piers = int(random.integers(20, 49)), uniform(6, 14), int(random.integers(0, 3))
    length = uniform(30, 50) * (piers + 1)
    model = _Model(np.linspace(0, length, bays + 1))
    girders = [(x, 0.0) for x in np.linspace(-width / 2, width / 2, random.integers(2, 5))]
    depth, haunch, closed = uniform(1.4, 2.4), uniform(0, 0.3), uniform(0.05, 1)
    for bay in range(bays):
        deep = depth * (1 + haunch * np.cos(2 * np.pi * (piers + 1) * (bay + 0.5) / bays))
        for number, point in enumerate(girders):
            model.upright(bay, point, _box(1.5, deep * (1.1 if number == 0 else 1), 0.2, closed))
        for start, end in itertools.pairwise(girders):
            model.beam(bay + 1, start, end, _rectangle(0.4 * length / bays, 0.4))
    is_pinned = random.random() < 0.7
    for level in (0, -1):
        for node in model.nodes[level].values():
            model.ops.fix(node, 1, 1, int(level == 0), int(not is_pinned), int(not is_pinned), 1)
    mass = np.full(bays + 1, 1.2 * width * length / bays)
    supports = "pinned-pinned" if is_pinned else "fixed-fixed"
    building = Building(model.heights, mass, mass * width**2 / 12, None, supports)
    places = np.rint(bays * (np.arange(1, piers + 1) + uniform(-0.2, 0.2, piers)) / (piers + 1))
    springs = {int(place): 1e7 * np.array([0.05, 1, width**2 / 6]) for place in places}
    return model.solve(building, [[-width / 2, -depth / 2], [width / 2, depth / 2]], springs, modes)


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seeds", type=int, nargs="+", default=[0])
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=KINDS)
    given = parser.parse_args(arguments)
    for kind, seed in itertools.product(given.kinds, given.seeds):
        truth = generate(kind, seed, given.folder)
        print(f"{kind} {seed}: {truth.building}, {truth.frequencies[:6].round(3)} Hz")


if __name__ == "__main__":
    main()
