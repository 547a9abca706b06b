"""The prior of method "beam": a bank of reference structures that carry the user's mass.

`docs/beam-prior.md` and `docs/building-prior.md` give the reasons for the numbers here.
"""

from __future__ import annotations

from copy import copy
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import numpy as np
from jaxtyping import ArrayLike, Int
from threadpoolctl import threadpool_limits

from jaxmodal._compute.disk_cache import remembered
from jaxmodal._compute.lanes import compiled, platform
from jaxmodal._errors import InputError, check_count
from jaxmodal._physics.frame import Frame, axes_of, frame_on
from jaxmodal._physics.modes import bank_of
from jaxmodal._physics.physics import Physics, constant
from jaxmodal._physics.prior import (
    LADDER,
    Bank,
    Count,
    Prior,
    Regime,
    Round,
    Search,
    System,
    stacked,
    with_fixed_sizes,
)
from jaxmodal._physics.priors import patterns
from jaxmodal._physics.priors.buildings import Buildings
from jaxmodal._physics.priors.grid import Grid, make_grid
from jaxmodal._physics.priors.lines import Lines
from jaxmodal._physics.priors.mechanics import (
    BeamMechanics,
    Case,
    Springs,
    make_case,
    make_constants,
    springs_of,
)
from jaxmodal._physics.priors.mesh import Mesh, building_mesh, line_mesh
from jaxmodal._physics.space import Space, spline_curvature
from jaxmodal._structures.building import Building
from jaxmodal._structures.line import Structure
from jaxmodal._structures.measurements import checked_mode_numbers

HIGHEST_MODE, MOST_BUILDING_MODES = 50, 40  # the grid, and the work, grow with them
_LINES, _FEWEST_LINES, _BANK_BYTES = 1024, 128, 65e6
_BUILDINGS, _SPANS = 600, 1500  # spans differ more, above all in their piers
# The discrepancy that a floor gains, per usual floor's mass that it has in excess of that.
_HEAVY_FLOOR, _LEAST_EXCESS, _MOST_EXCESS, _MOST_HEAVY_FLOORS = 1.5, 0.5, 4.0, 100

# Each `spread` here is a factor on the three kinds of doubt in `patterns`.
LINE_REGIMES = (
    Regime(0.28, (0.15, 0.00, 0.3), 0.010, 0, tight=1, model_free=0.002),  # close
    Regime(0.34, (0.40, 0.04, 0.5), 0.035, 0, tight=0, model_free=0.002),  # smoothly different
    Regime(0.23, (0.30, 0.08, 0.5), 0.060, 0, tight=0, model_free=0.002),  # with uneven storeys
    Regime(0.08, (0.50, 0.08, 0.5), 0.150, 0, tight=0, model_free=0.05, reordered=0.01),  # rough
    Regime(0.03, (0.30, 0.03, 0.4), 0.030, 0, tight=0, model_free=0.05, reordered=0.5),
    Regime(0.04, (0.50, 0.08, 0.5), 0.300, 0, tight=0, model_free=0.7, reordered=0.05),  # foreign
)
# Frequencies would pull a case further than first-order theory holds. So with them, cases stray
# less and the choice among them does the work.
_WITH_FREQUENCIES = (
    LINE_REGIMES[0]._replace(probability=0.60, spread=(0.035, 0.005, 0.3), detuning=0.005),
    LINE_REGIMES[1]._replace(probability=0.19, spread=(0.15, 0.04, 0.5), detuning=0.008),
    LINE_REGIMES[2]._replace(probability=0.06, spread=(0.15, 0.06, 0.5), detuning=0.01),
    LINE_REGIMES[3]._replace(detuning=0.05),
    LINE_REGIMES[4]._replace(detuning=0.03),
    LINE_REGIMES[5]._replace(detuning=0.1),
)
_LINE_SEARCH = Search(tuple(range(6)), 8, 64, mismatch=(0.07, 0.2), detuning=(0.03, 0.06))

# From a regular building that mechanics describe well, to a foreign one.
_BUILDING_REGIMES = (
    Regime(0.22, (1, 0.6, 0.15), discrepancy=0.008, detuning=0.005, mixing=0.003),
    Regime(0.22, (1, 0.7, 0.7), discrepancy=0.012, detuning=0.009, mixing=0.007),
    Regime(0.17, (1, 1.3, 0.3), discrepancy=0.02, detuning=0.014, mixing=0.007),
    Regime(0.23, (1, 1.2, 1.5), discrepancy=0.03, detuning=0.02, mixing=0.02),
    Regime(0.11, (1, 1.5, 2.0), discrepancy=0.08, detuning=0.04, mixing=0.06),
    Regime(0.05, (1, 1.5, 2.0), discrepancy=0.2, detuning=0.1, mixing=0.15),
    Regime(1.00, (1, 1.0, 1.0), discrepancy=0.02, detuning=0.015, mixing=0.01),  # for steps only
)
_ROUNDS = (
    *(Round(24, 0.08), Round(16, 0.06), Round(10, 0.04, rivals=3), Round(9, 0.02), Round(8, 0.01)),
    *(Round(8), Round(7)),
)
_BUILDING_SEARCH = Search(tuple(range(6)), 10, rounds=_ROUNDS, stepping=6)


def beam_physics(
    structure: Structure | Building,
    modes: int | ArrayLike,
    *,
    spread: ArrayLike = 1.0,
    discrepancy: ArrayLike = 1.0,
    soft_storey: ArrayLike = 0.2,
    temperature: float = 3.0,
    cases: int | None = None,
) -> Physics:
    """The prior of method "beam", for a line or a building.

    `spread`, `discrepancy` and `soft_storey` may be traced.

    Args:
        modes: How many modes were measured or, on a line, their numbers.
        spread: A factor on how far the stiffness may stray from a reference structure's.
        discrepancy: A factor on the size of what the mechanics may miss.
        soft_storey: The probability that one storey of a building has lost much of its stiffness.
        temperature: Divides the log evidence of a building's trials, as a few stand for all.
        cases: How many reference structures to draw. By default 600 to 1,500.
    """
    return BeamPhysics(structure, modes, spread, discrepancy, soft_storey, temperature, cases)


class BuiltIn(Physics):
    """Physics that is made for one structure, and can serve no other."""

    structure: Any

    def _check(self, prior: Prior) -> None:
        pass

    def _check_structure(self, structure: Any) -> None:
        def described(x: Any) -> tuple:
            return x.kind, x.supports, getattr(x, "heights", None), x.mass_matrix

        pairs = zip(described(self.structure), described(structure), strict=True)
        if not all(np.array_equal(*pair) for pair in pairs):
            raise InputError(f"physics {self.name!r} was made for another structure than this one")


class BeamPhysics(BuiltIn):
    def __init__(
        self,
        structure: Any,
        modes: Any,
        spread: Any,
        discrepancy: Any,
        soft_storey: Any,
        temperature: float,
        cases: int | None,
    ) -> None:
        if not isinstance(structure, Structure | Building):
            raise InputError(
                f"beam_physics needs a Structure or Building, not {type(structure).__name__}"
            )
        if np.ndim(modes) == 0:
            check_count("modes", modes)
        numbers = np.arange(1, modes + 1) if np.ndim(modes) == 0 else modes
        self.structure, self.numbers = structure, checked_mode_numbers(numbers, len(numbers))
        self.name, self.count, self.is_numbered = "beam", cases, np.ndim(modes) > 0
        self.spread, self.factor = constant("spread", spread), constant("discrepancy", discrepancy)
        self.soft_storey = constant("soft_storey", soft_storey, most=0.99)
        self.temperature = float(constant("temperature", temperature))
        if not self.temperature:
            raise InputError("temperature must be above 0")
        if cases is not None:
            check_count("cases", cases, least=_FEWEST_LINES, most=100_000)
        _check_limits(structure, self.numbers)

    @property
    def size(self) -> int:  # type: ignore[override]
        to_user = np.linalg.inv(self.structure.balance) if self._is_building else np.ones((1, 1))
        return len(self._parts(self.numbers, to_user)[2])

    @property
    def _is_building(self) -> bool:
        return self.structure.kind == "building"

    def _bind(self, structure: Any, places: Any, numbers: np.ndarray) -> tuple[Prior, Space]:
        self._check_structure(structure)
        if len(numbers) != len(self.numbers) or (
            self.is_numbered and (numbers != self.numbers).any()
        ):
            raise InputError(
                f"this beam_physics is for modes {self.numbers.tolist()}, not {numbers.tolist()}; "
                "give it the modes that were measured, and expand the same mode_numbers"
            )
        _check_limits(structure, numbers)
        to_user = axes_of(structure, places)
        grid, mesh, doubts = self._parts(numbers, to_user)
        frame = _frame(structure, grid, to_user, numbers)
        if self._is_building and mesh.is_upright:
            frame = _with_heavy_floors(frame, structure, places.height)
        system = _system(frame, grid, mesh, doubts, float(structure.mass.sum()))
        count = self.count or _bank_size(system, mesh)
        cases, bank = _cases_and_bank(system, mesh, count)
        hedged = None
        if self._is_building:
            search = replace(_BUILDING_SEARCH, temperature=self.temperature)
        else:
            effort = 2 if grid.mass_is_assumed else 1  # as the cases then differ more
            search = replace(
                _LINE_SEARCH,
                components=effort * _LINE_SEARCH.components,
                shortlist=effort * _LINE_SEARCH.shortlist,
            )
            hedged = replace(search, regimes=tuple(range(6, 12)), shortlist=2 * search.shortlist)
        regimes = system.regimes
        regimes = regimes._replace(
            spread=self.spread * regimes.spread, discrepancy=self.factor * regimes.discrepancy
        )
        own = self.factor * LADDER if self._is_building else regimes.discrepancy[:6]
        sizes = with_fixed_sizes(own, search.mismatch)
        system = replace(system, regimes=regimes, sizes=sizes)
        if system.storeys is not None:
            shares = patterns.soft_shares(len(system.storeys), has_ground_storey=True)
            system = replace(
                system,
                soft_chances=self.soft_storey * shares,
                lumped=patterns.lumped_storeys(mesh, grid),
            )
        chances, modes = np.full(count, -np.log(count)), Count(len(numbers))
        return Prior(
            system, cases, chances, bank, frame.choices, modes, search, hedged
        ), frame.space

    def _moved_to(self, structure: Any) -> "BeamPhysics":
        moved = copy(self)
        moved.structure = structure
        return moved

    def _parts(self, numbers: np.ndarray, to_user: np.ndarray) -> tuple[Grid, Mesh, list]:
        if not self._is_building:
            mesh = line_mesh(make_grid(self.structure, numbers.max()))
            return mesh.grid, mesh, patterns.line_patterns(mesh, numbers.max())
        grid = make_grid(self.structure.line, len(numbers) // 2 + 1)
        mesh = building_mesh(self.structure, grid, to_user, len(numbers))
        return grid, mesh, patterns.building_patterns(mesh)


def _check_limits(structure: Any, numbers: Int[np.ndarray, "modes"]) -> None:
    if structure.kind == "line" and numbers.max() > HIGHEST_MODE:
        raise InputError(
            f"the beam prior covers modes 1 to {HIGHEST_MODE}, not mode {numbers.max()}; "
            "leave the higher modes out, or use another method for them"
        )
    if structure.kind == "building" and len(numbers) > MOST_BUILDING_MODES:
        raise InputError(
            f"the beam prior takes up to {MOST_BUILDING_MODES} modes of a building, not "
            f"{len(numbers)}; leave the highest out, or use another method"
        )


def _frame(structure: Any, grid: Grid, to_user: np.ndarray, numbers: np.ndarray) -> Frame:
    nodes = np.interp(grid.nodes, grid.stations, structure.heights)
    space = Space(structure.heights, nodes, spline_curvature(nodes), to_user)
    return frame_on(space, grid.free, grid.anchors, numbers, grid.supports == "free-free")


def _with_heavy_floors(frame: Frame, building: Building, measured: np.ndarray) -> Frame:
    """With more discrepancy at each heavy floor that no channel is near, as in a podium.

    Such floors weigh most in the modes' orthogonality, so a fit moves them to make up for whatever
    the mechanics miss elsewhere.
    """
    heights, mass, nodes = building.heights, building.mass, frame.space.nodes
    excess = np.clip(mass / np.median(mass[mass > 0]) - 1, 0, _MOST_EXCESS)
    tents = [
        _HEAVY_FLOOR * excess[floor] * np.interp(nodes, heights, heights == heights[floor])
        for floor in np.flatnonzero(excess > _LEAST_EXCESS)[:_MOST_HEAVY_FLOORS]
        if not np.interp(measured, heights, heights == heights[floor]).any()
    ]
    if not tents:
        return frame
    roots = np.hstack([frame.kernel_root[0], np.kron(np.eye(3), np.transpose(tents)) / 3**0.5])
    return frame._replace(kernel_root=np.linalg.qr(roots.T).R.T[None])


def _system(frame: Frame, grid: Grid, mesh: Mesh, doubts: list, whole_mass: float) -> System:
    """With the usual constants. A building is solved on a coarser mesh than its discrepancy's."""
    is_building, coarse = mesh.planes > 1, mesh.grid
    regimes = stacked([*_BUILDING_REGIMES] if is_building else [*LINE_REGIMES, *_WITH_FREQUENCIES])
    chances = regimes.probability * (np.arange(len(regimes.probability)) < 6)
    fields, spread = patterns.normalised(doubts, regimes.spread, chances)
    spline = Space(grid.nodes, coarse.nodes, spline_curvature(coarse.nodes), np.ones((1, 1)))
    refine = spline.read(np.eye(len(coarse.nodes))[coarse.free], grid.nodes).T
    return System(
        mechanics=BeamMechanics(),
        traits=frame.traits(
            neighbours=10 if is_building else 1,
            is_symmetric=is_building,
            is_uneven=is_building,
            has_unit=False,
        ),
        constants=make_constants(mesh, frame.space.to_user, whole_mass),
        patterns=fields,
        storeys=patterns.storey_patterns(mesh) if is_building and mesh.is_upright else None,
        soft_chances=None,
        shift=0.01 if is_building else 1.0,
        sizes=np.zeros(1),
        regimes=regimes._replace(spread=spread),
        **frame.of_system(mesh.planes * grid.free.sum())
        | {"to_nodes": np.kron(np.eye(mesh.planes), refine), "weights": mesh.lengths[coarse.free]},
    )


def _bank_size(system: System, mesh: Mesh) -> int:
    if mesh.planes > 1:
        return _BUILDINGS if mesh.is_upright else _SPANS
    each = 4 * len(system.numbers) * len(system.to_nodes) * system.size
    return int(np.clip(_BANK_BYTES / each, _FEWEST_LINES, _LINES))


def _cases_and_bank(system: System, mesh: Mesh, count: int) -> tuple[Case, Bank]:
    """They take a second or two to make, unless they were used lately."""
    is_line = mesh.planes == 1

    def make() -> list[np.ndarray]:
        draw = partial(_line_case, mesh, Lines(mesh.grid)) if is_line else Buildings(mesh).draw
        with threadpool_limits(1):  # faster on small matrices, and always gives the same digits
            cases = jax.tree.map(lambda *x: np.array(x), *(draw() for _ in range(count)))
            # Compiled by hand, so that it runs even while the caller is being traced.
            program = compiled(bank_of, platform(), "with_slopes")
            bank = program.lower(system, cases, with_slopes=is_line).compile()(system, cases)
            return jax.tree.leaves((cases, jax.device_get(bank)))

    inputs = [
        np.asarray(x).tobytes() for x in (*vars(mesh.grid).values(), mesh.mass, system.numbers)
    ]
    arrays = remembered(make, (inputs, system.size, count))
    springs, (spread, load, own, *bank) = Springs(*arrays[:4]), arrays[4:]
    return Case(springs, spread, load, **{"weak" if is_line else "aims": own}), Bank(*bank)


def _line_case(mesh: Mesh, lines: Lines) -> Case:
    beam = lines.draw()
    case = make_case(mesh, springs_of(mesh, [beam]), beam.spread, beam.extra_mass)
    return case._replace(weak=beam.weak.T)
