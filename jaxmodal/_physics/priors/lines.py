"""Reference beams drawn at random from what buildings, towers and bridges do.

Length and mass are 1, and so is the leading stiffness. The odds and ranges here are the prior.
"""

import itertools
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from jaxtyping import Float

from jaxmodal._physics.priors.grid import Grid, tributary_edges

Choice = TypeVar("Choice")

_RIGID = 1e6
_PLASTIC_STEPS = 1.324717957244746 ** -np.array([1, 2])

# A frame only shears, a tube's columns also stretch, and a core bends beside a frame.
_SYSTEMS = {"frame": 0.17, "damaged frame": 0.28, "tube": 0.14, "core": 0.28, "outrigger": 0.13}
_BRIDGES = {
    "girder": 0.27,
    "continuous": 0.38,
    "suspended": 0.2,
    "stayed": 0.08,
    "arch": 0.04,
    "chain": 0.03,
}
_HOW_IRREGULAR = {0: 0.35, 1: 0.4, 2: 0.18, 3: 0.07}
_IRREGULARITIES = {
    "soft first storey": 0.25,
    "damaged storey": 0.15,
    "rocking": 0.17,
    "podium": 0.13,
    "setback": 0.13,
    "uneven": 0.12,
    "roof load": 0.05,
}


@dataclass
class Beam:
    """A wall that bends and shears, beside a frame that only shears. Its elements rotate.

    Attributes:
        bending: Against the change of rotation at each node; at an end, against the ground.
        shear: Against the difference between an element's slope and its rotation.
        outrigger: Against an element's rotation.
        frame: Against an element's slope. A taut cable acts in the same way.
        ground: Against a node's translation.
        cable: Against the mean translation, which stretches a sagging cable or an arch.
        weak: Patterns of `shear` that stiffen a soft storey, move it up and move it down.
        spread: The share of the user's mass that is spread between the stations.
        extra_mass: What the beam carries beyond that. It ties only neighbouring nodes.
    """

    bending: Float[np.ndarray, "nodes"]
    shear: Float[np.ndarray, "elements"]
    outrigger: Float[np.ndarray, "elements"]
    frame: Float[np.ndarray, "elements"]
    ground: Float[np.ndarray, "nodes"]
    cable: float
    weak: Float[np.ndarray, "elements 3"]
    spread: float
    extra_mass: Float[np.ndarray, "nodes nodes"]


class Dice:
    """Repeatable random choices."""

    def __init__(self, seed: int) -> None:
        self._random = np.random.default_rng(seed)

    def _pick(self, odds: dict[Choice, float]) -> Choice:
        return list(odds)[np.searchsorted(np.cumsum(list(odds.values())), self._random.random())]

    def _chance(self, probability: float) -> bool:
        return self._random.random() < probability

    def _between(self, low: float, high: float) -> float:
        return low + (high - low) * self._random.random()

    def _log_between(self, low: float, high: float) -> float:
        return low * (high / low) ** self._random.random()


class Lines(Dice):
    """An endless supply of beams with the mass and supports of one grid."""

    def __init__(self, grid: Grid) -> None:
        super().__init__(seed=0)
        self._grid = grid
        # Chance would leave gaps between damaged storeys, or piers. These fill a square evenly.
        self._square = (step * _PLASTIC_STEPS % 1 for step in itertools.count(1))
        self._nodes = grid.nodes
        self._middles = (grid.nodes[1:] + grid.nodes[:-1]) / 2
        self._spans = np.diff(grid.nodes)
        self._lengths = np.diff(tributary_edges(grid.nodes))
        self._storey = np.searchsorted(grid.floors, self._middles) - 1
        self._storey_height = _relative(np.diff(grid.floors)[self._storey])
        density = np.interp(self._middles, grid.nodes, grid.spread_mass / self._lengths)
        self._density = _relative(density)
        self._weight_above = 1 - np.cumsum(grid.spread_mass)[:-1]
        self._is_heavy = grid.mass.sum(axis=1) > 0.03 + 3 * np.median(
            np.diag(grid.mass)[grid.anchors]
        )
        self._has_head = self._is_heavy[-1]

    def draw(self) -> Beam:
        """The next beam."""
        if self._grid.supports == "free-free":
            return self._floating_beam()
        if self._grid.is_upright:
            is_tower = self._chance(0.75 if self._has_head else 0.2)
            return self._tower() if is_tower else self._building()
        return self._bridge()

    def _building(self) -> Beam:
        system = self._pick(_SYSTEMS)
        # Most buildings are irregular in one way at most.
        irregular = {self._pick(_IRREGULARITIES) for _ in range(self._pick(_HOW_IRREGULAR))}

        profile = self._taper()
        if "podium" in irregular:
            profile[self._middles < self._between(0.05, 0.35)] *= self._log_between(1.5, 8)
        if "setback" in irregular:
            profile[self._middles > self._between(0.35, 0.92)] *= self._log_between(0.2, 0.8)
        if "uneven" in irregular:
            profile *= self._unevenness()
        if self._chance(0.6):
            profile *= self._storey_height ** -self._between(0, 2)
        if self._chance(0.6):
            profile *= (self._density * self._storey_height) ** self._between(0.3, 1.6)
        beam = self._framed(system, profile / np.exp(self._spans @ np.log(profile)))

        if "soft first storey" in irregular:
            self._soften(beam, storey=0, factor=self._log_between(0.01, 0.7))
        if "damaged storey" in irregular or system == "damaged frame":
            place, severity = next(self._square)
            storey = self._storey[int(place * len(self._storey))]
            self._soften(beam, storey, factor=0.5 * 0.2**severity)
        if "roof load" in irregular:
            self._load_end(beam, -1, self._log_between(0.005, 0.1), self._between(0, 0.1))
        beam = self._founded(beam, rocks="rocking" in irregular)
        if self._grid.mass_is_assumed:
            self._vary_ends(beam)
        return beam

    def _vary_ends(self, beam: Beam) -> None:
        """What a description without masses leaves out: a roof's weight, and a tall lobby."""
        has_equal_storeys = np.allclose(self._storey_height, 1, atol=0.01)
        if self._chance(0.5) and has_equal_storeys and not beam.weak.any():
            self._soften(beam, storey=0, factor=self._log_between(0.3, 1))
        # The default gives the top half a floor's mass. A roof has from that to two floors'.
        beam.extra_mass[-1, -1] += self._grid.mass[-1].sum() * (self._log_between(1, 4) - 1)

    def _framed(self, system: str, profile: Float[np.ndarray, "elements"]) -> Beam:
        wall = profile ** self._between(0.5, 1.5)
        if system.endswith("frame"):
            return self._beam(1e3 * wall, profile)
        if system == "tube":
            return self._beam(self._log_between(0.03, 10) * wall, profile)
        ratio = self._log_between(0.5, 4 if system == "outrigger" else 30) ** 2
        shear = self._log_between(30, 1e3) if self._chance(0.5) else _RIGID
        scale = 4 / (4 + ratio)
        beam = self._beam(scale * wall, scale * shear * wall, scale * ratio * profile)
        if system == "outrigger":
            self._add_outriggers(beam)
        return beam

    def _tower(self) -> Beam:
        if self._chance(0.6):
            profile = self._density ** self._between(1, 3)
        else:
            profile = np.exp(-self._between(-0.5, 4.5) * (self._middles - 0.5))
        if self._chance(0.25):
            profile *= self._unevenness()
        shear = self._log_between(20, 2e3) if self._chance(0.4) else _RIGID
        beam = self._beam(profile, shear * profile)
        if self._has_head and self._chance(0.85):
            # The user's mass holds the weight of a nacelle or a tank, but not its rotary inertia.
            head, offset = self._grid.mass[-1].sum(), self._between(0, 0.06) * self._chance(0.5)
            self._load_end(beam, -1, head, self._log_between(0.015, 0.3), offset)
            beam.extra_mass[-1, -1] -= head
        elif self._chance(0.2):
            self._load_end(beam, -1, self._log_between(0.03, 1.5), self._log_between(0.01, 0.2))
        return self._founded(beam, rocks=self._chance(0.2))

    def _bridge(self) -> Beam:
        system = self._pick(_BRIDGES)
        profile = self._girder(is_plain=system != "girder")
        shear = self._log_between(10, 1e3) if self._chance(0.25) else _RIGID
        beam = self._beam(profile, shear * profile)
        if system == "suspended":  # past 4π² times the tension, antisymmetry comes first
            tension = self._log_between(10, 5e3)
            beam.frame += tension * self._spans
            beam.cable = (tension + 40) * self._log_between(5, 1e3) * self._chance(0.85)
        elif system == "arch":
            beam.cable = self._log_between(300, 1e5)
        elif system == "stayed":
            bed = self._log_between(100, 1e4) * np.exp(
                self._between(0, 4) * abs(2 * self._nodes - 1)
            )
            beam.ground += bed * self._lengths
        elif system == "continuous":
            self._add_piers(beam)
        elif system == "chain":
            beam = self._beam(1e-5 * profile, _RIGID * profile, profile)

        is_pinned = self._grid.supports == "pinned-pinned"
        as_stated, alike = self._chance(0.7), self._chance(0.6)
        spring = 0.0
        for end in (0, -1):
            if end == 0 or not alike:
                spring = self._log_between(0.3, 30) if is_pinned else self._log_between(3, 300)
            if not as_stated:
                beam.bending[end] = 1 / (1 / beam.bending[end] + 1 / spring)
            elif is_pinned:
                beam.bending[end] = 0
        return beam

    def _floating_beam(self) -> Beam:
        profile = self._girder()
        if self._chance(0.12):  # a chain, which translates freely but resists rotation
            beam = self._beam(1e-5 * profile, _RIGID * profile, profile)
        else:
            shear = self._log_between(20, 2e3) if self._chance(0.3) else _RIGID
            beam = self._beam(profile, shear * profile)
        beam.bending[[0, -1]] = 0
        if self._chance(0.3):  # a sensor or a fitting that the user's mass leaves out
            node = self._random.integers(len(self._nodes))
            beam.extra_mass[node, node] += self._between(0, 0.08)
        for end in (0, -1):
            if self._chance(0.3):  # the beam goes on past its last station
                overhang = self._between(0, 0.2)
                self._load_end(beam, end, overhang, overhang / 12**0.5, overhang / 2)
        for node in np.flatnonzero(self._is_heavy):
            if self._chance(0.7):  # the user's mass holds a hub's weight, but not its inertia
                inertia = self._grid.mass[node].sum() * self._log_between(0.01, 0.3) ** 2
                beside = np.arange(len(self._spans))[max(node - 1, 0) : node + 1]
                slopes = (
                    np.diff(np.eye(len(self._nodes)), axis=0)[beside] / self._spans[beside, None]
                )
                beam.extra_mass += inertia * slopes.T @ slopes / len(beside)
        return beam

    def _beam(
        self,
        bending: Float[np.ndarray, "elements"],
        shear: Float[np.ndarray, "elements"],
        frame: Float[np.ndarray, "elements"] | float = 0.0,
    ) -> Beam:
        """A beam with these rigidities, and with both ends held against rotation."""
        return Beam(
            bending=1 / np.convolve(self._spans / bending, [0.5, 0.5]),
            shear=np.minimum(shear, _RIGID) * self._spans,
            frame=frame * self._spans,
            outrigger=np.zeros_like(self._spans),
            ground=np.zeros_like(self._nodes),
            cable=0.0,
            weak=np.zeros((len(self._spans), 3)),
            spread=1.0 if self._chance(0.3) else 1e-3,
            extra_mass=np.zeros_like(self._grid.mass),
        )

    def _taper(self) -> Float[np.ndarray, "elements"]:
        kind = self._random.random()
        if kind < 0.25:
            return np.ones_like(self._middles)
        if kind < 0.5:
            return np.exp(-self._between(-0.5, 3) * self._middles)
        if kind < 0.8:
            return 1 - self._between(0, 0.9) * self._middles
        return (self._weight_above + 0.03) ** self._between(0.3, 1)  # sized for its storey shear

    def _girder(self, is_plain: bool = False) -> Float[np.ndarray, "elements"]:
        profile = self._density ** (self._between(1, 3.5) * self._chance(0.6))
        rarity = 0.3 if is_plain else 1
        if self._chance(0.2 * rarity):
            profile *= self._unevenness()
        if self._chance(0.3 * rarity):  # haunches, or a belly
            profile *= np.exp(self._between(-1.5, 2) * (2 * self._middles - 1) ** 2)
        if self._chance(0.15 * rarity):
            profile *= np.exp(self._between(-1.5, 1.5) * self._middles)
        if self._chance(0.25 * rarity):  # a crack
            profile[np.abs(self._middles - self._between(0, 1)) < 0.025] *= self._between(0.15, 0.7)
        return profile

    def _unevenness(self) -> Float[np.ndarray, "elements"]:
        waves = np.arange(1, 7)
        sizes = 0.35 * self._random.standard_normal(len(waves)) / waves
        return np.exp(np.cos(np.pi * np.outer(self._middles, waves)) @ sizes)

    def _soften(self, beam: Beam, storey: int, factor: float) -> None:
        """Let one storey shear, as if it kept only this share of a frame's stiffness."""
        inside = self._storey == storey
        beam.frame[inside] *= factor
        typical = self._sway_stiffness(beam) * self._spans[inside]
        beam.shear[inside] = 1 / (1 / beam.shear[inside] + (1 / factor - 1) / typical)
        beam.weak[:, 0] = inside
        if storey == 0:
            return
        # The bank cannot hold every storey, so this one's flexibility may pass to its neighbours.
        flexibility = self._spans**2 / beam.shear
        moved = 1.5 * (1 - factor) * flexibility[inside].sum()
        distance = self._middles - self._middles[inside].mean()
        reach = max(0.05, 1.4 * self._spans[inside].sum())
        for column, side in ((1, distance), (2, -distance)):
            near = ~inside & (side > 0) & (side < reach)
            if near.any():
                change = inside / inside.sum() - near / near.sum()
                beam.weak[:, column] = moved * change / flexibility

    def _add_outriggers(self, beam: Beam) -> None:
        count = self._random.integers(1, 4)
        for zone in range(count):
            level = (zone + self._between(0.3, 1)) / count
            element = np.abs(self._middles - level).argmin()
            bending = beam.bending[element] * self._lengths[element]
            beam.outrigger[element] += bending * self._log_between(0.7, 20) / level

    def _add_piers(self, beam: Beam) -> None:
        first, second = next(self._square)
        side = 0.2 + 0.25 * first
        layouts = {
            (0.5,): 0.06,
            (0.3 + 0.4 * first,): 0.24,
            (side, 1 - side): 0.2,
            (side, 0.8 - 0.28 * second): 0.44,
            (0.15 + 0.15 * first, 0.5, 0.85 - 0.15 * first): 0.06,
        }
        spring = self._log_between(2e3, 3e6)
        for pier in self._pick(layouts):
            beam.ground[np.abs(self._nodes - pier).argmin()] += spring

    def _load_end(
        self, beam: Beam, end: int, mass: float, gyration: float, offset: float = 0.0
    ) -> None:
        """Attach a rigid body whose centre lies `offset` beyond an end."""
        translation, slope = np.zeros((2, len(self._nodes)))
        translation[end] = 1
        slope[[end, 1 if end == 0 else -2]] = np.array([1, -1]) / self._spans[end]
        centre = translation + offset * slope
        beam.extra_mass += mass * (np.outer(centre, centre) + gyration**2 * np.outer(slope, slope))

    def _founded(self, beam: Beam, rocks: bool) -> Beam:
        """Free the top, and put the base on rock, soil or isolators."""
        beam.bending[-1] = 0
        sway = self._sway_stiffness(beam)
        is_flexible = self._grid.supports == "flexible-free"
        if rocks or (is_flexible and self._chance(0.45)):
            rocking = sway * self._log_between(0.3, 30)
            beam.bending[0] = 1 / (1 / beam.bending[0] + 1 / rocking)
        if is_flexible:
            beam.ground[0] = sway * self._log_between(0.08, 150)
            if self._chance(0.25):  # a foundation that the user's mass leaves out
                beam.extra_mass[0, 0] += self._log_between(0.02, 0.3)
        return beam

    def _sway_stiffness(self, beam: Beam) -> float:
        """Roughly the force that moves the top of a cantilever by 1."""
        bending = np.sum((1 - self._nodes[:-1]) ** 2 / beam.bending[:-1])
        wall = 1 / (bending + np.sum(self._spans**2 / beam.shear))
        return wall + np.sum(beam.frame)


def _relative(values: Float[np.ndarray, "n"]) -> Float[np.ndarray, "n"]:
    """Ratios to the median, kept from extremes such as a nacelle or a massless stretch."""
    return np.clip(values / max(np.median(values), 1e-12), 0.1, 4)
