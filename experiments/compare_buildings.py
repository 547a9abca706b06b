"""The methods on buildings that sway and twist, and the beam prior in harder conditions.

    python -m experiments.compare_buildings [FOLDER] [--seeds 2] [--cache BUILDINGS]

The buildings come from OpenSeesPy, and BUILDINGS keeps them for the next run. FOLDER holds the
public models that docs/building-prior.md credits, at any depth: `busan-45-storey-coupled/` and
`CAARC_advanced_eigenmodes.txt`. Without it they are left out.
"""

import argparse
import resource
import time
import warnings
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

import jaxmodal as jm
from experiments.building_generator import KINDS, Truth, generate

FIRST_SEED = 1000  # the prior was tuned on seeds below 100
METHODS = ("beam", "spline", "ortho-gp", "cons-sogp", "sogp")
FREQUENCY_NOISE = 0.005
CLOSE = 0.05  # modes whose frequencies are nearer than this may be identified as blends


class Condition(NamedTuple):
    """How a building is measured. Noise is on unit-norm modes."""

    noise: float = 0.02
    has_frequencies: bool = True
    missed_modes: int = 0
    blends_close_modes: bool = False
    frequency_factors: tuple[float, ...] = (1,)  # one of these spoils one frequency
    gains: tuple[float, ...] = (1,)  # and one of these spoils one channel


USUAL = "noise 0.02"
CONDITIONS = {
    USUAL: Condition(),
    "noise 0.02, no frequencies": Condition(has_frequencies=False),
    "noise 0.005": Condition(0.005),
    "noise 0.005, no frequencies": Condition(0.005, has_frequencies=False),
    "noise 0.05": Condition(0.05),
    "noise 0.05, no frequencies": Condition(0.05, has_frequencies=False),
    "two modes missed": Condition(missed_modes=2),
    "close modes blended": Condition(blends_close_modes=True),
    "a frequency 30% off": Condition(frequency_factors=(0.7, 1.3)),
    "a channel reversed": Condition(0.005, gains=(-1,)),
    "a channel 30% off": Condition(0.005, gains=(0.7, 1.3)),
}


class Case(NamedTuple):
    """A building, and how many of its floors and modes are measured."""

    name: str
    seed: int
    truth: Truth
    floors: int
    modes: int

    @property
    def channels(self) -> jm.Channels:
        """Evenly spaced floors, each with a channel along x and one along y on either edge."""
        building, (low, high) = self.truth.building, self.truth.plan
        shares = np.arange(1, self.floors + 1) / self.floors
        if not building.supports.endswith("-free"):
            shares = (shares - 0.35 / self.floors) * 0.9  # off the nodes of an even span's modes
        heights = building.heights[np.rint(shares * (len(building.heights) - 1)).astype(int)]
        x, y = (low + high) / 2
        on_a_floor = np.array([[x, low[0], high[0]], [low[1], y, y], [0, 90, 90]])
        return jm.Channels(np.repeat(heights, 3), *np.tile(on_a_floor, self.floors))


class Survey(NamedTuple):
    """One measurement of a case, with the factors by which it is really off."""

    truth: np.ndarray
    shapes: np.ndarray
    frequencies: np.ndarray
    frequency_factors: np.ndarray
    gains: np.ndarray


class Score(NamedTuple):
    """`error` is the mean of 1 - MAC. A fault is `named` if it alone draws a warning."""

    error: float
    coverage: float
    named: bool
    alarms: int
    seconds: float


Scores = dict[tuple[str, str], Score]  # by condition and method


def generated(kinds: Sequence[str], seeds: Sequence[int], cache: Path | None) -> Iterator[Case]:
    """Each has 3 to 5 measured floors and 6 to 12 modes, by chance."""
    for seed in seeds:
        for kind in kinds:
            floors, modes = _random(kind, seed, "layout").integers([3, 6], [6, 13]).tolist()
            yield Case(kind, seed, generate(kind, seed, cache), floors, modes)


def public(folder: Path) -> Iterator[Case]:
    """Two finite-element models by other people, with four measured floors."""
    busan = next(folder.rglob("busan-45-storey-coupled"))
    _, mass, inertia = np.loadtxt(busan / "mass.csv", delimiter=",", skiprows=1).T
    table = np.loadtxt(busan / "modes.csv", delimiter=",", skiprows=1, dtype=str)
    shapes = np.stack([table[table[:, 1] == x, 2:] for x in dict.fromkeys(table[:, 1])], axis=1)
    hertz = np.loadtxt(busan / "frequencies.csv", delimiter=",", skiprows=1)[:, 1]
    # The source has no heights, so the storeys are equal.
    building = jm.Building(np.arange(len(mass) + 1), mass, inertia)
    shapes = np.pad(shapes.astype(float), ((1, 0), (0, 0), (0, 0)))
    yield Case("Busan, 45 storeys", 0, _published(building, shapes, hertz, 1), 4, 9)

    # This file has no masses or frequencies. Its repository gives a uniform plan of 72 x 24 m.
    table = np.loadtxt(next(folder.rglob("CAARC_advanced_eigenmodes.txt")), encoding="utf-8")[::-1]
    mass = np.ones(len(table))
    building = jm.Building(table[:, 1], mass, mass * (72**2 + 24**2) / 12)
    shapes = table[:, 2:].reshape(-1, 3, 3).mT
    yield Case("CAARC, 60 storeys", 0, _published(building, shapes, np.full(3, np.nan), 3), 4, 3)


def survey(case: Case, condition: Condition) -> Survey | None:
    """None if the condition cannot arise. All conditions of a case share one draw of the noise."""
    building, random = case.truth.building, _random(case.name, case.seed, "survey")
    truth, hertz = case.truth.shapes[..., : case.modes], case.truth.frequencies[: case.modes]
    noise = condition.noise * random.standard_normal((3 * case.floors, case.modes))
    measured_hertz = hertz * (1 + FREQUENCY_NOISE * random.standard_normal(case.modes))
    kept = np.sort(random.permutation(case.modes)[condition.missed_modes :])
    factors, gains = np.ones(len(kept)), np.ones(len(noise))
    factors[random.integers(len(factors))] = random.choice(condition.frequency_factors)
    gains[random.integers(len(gains))] = random.choice(condition.gains)
    if condition.blends_close_modes:
        if not (np.diff(np.log(hertz)) < CLOSE).any():
            return None
        truth = truth @ _blending(hertz, random)
        truth /= np.linalg.norm(building.balanced(truth), axis=0)
    exact = building.locate(case.channels).read(truth.reshape(-1, case.modes))
    shapes = (gains[:, None] * exact + noise)[:, kept]
    frequencies = measured_hertz[kept] * factors * condition.has_frequencies  # 0 is unknown
    return Survey(truth[..., kept], shapes, frequencies, factors, gains)


def score(case: Case, condition: Condition, found: Survey, method: str) -> Score:
    building, start = case.truth.building, time.process_time()
    with warnings.catch_warnings(action="ignore", category=jm.ModalWarning):
        given = building, case.channels, found.shapes, condition.noise, method
        result = jm.expand(*given, frequencies=found.frequencies)
    seconds = time.process_time() - start

    truth = building.balanced(found.truth)
    error = 1 - np.diagonal(jm.mac(building.balanced(result.mean), truth)).mean()
    coverage = np.nan
    if result.std is not None:
        balance = building.balance
        std = np.sqrt(np.einsum("ab,sbcm,ac->sam", balance, result.covariance, balance))
        coverage = jm.coverage(
            building.balanced(result.mean), std.reshape(truth.shape), truth
        ).mean()
    faults = [f"frequency of mode {x + 1} " for x in np.flatnonzero(found.frequency_factors != 1)]
    faults += [f"{case.channels.names[x]} looks" for x in np.flatnonzero(found.gains != 1)]
    is_right = [any(fault in text for fault in faults) for text in result.warnings]
    alarms = is_right.count(False)
    return Score(error, coverage, any(is_right) and not alarms, alarms, seconds)


def scores_of(case: Case, conditions: Sequence[str], methods: Sequence[str]) -> Scores:
    """All methods meet the usual condition. Only beam and the spline meet the others."""
    scores = {}
    for name in conditions:
        if found := survey(case, CONDITIONS[name]):
            for method in methods if name == USUAL else METHODS[:2]:
                scores[name, method] = score(case, CONDITIONS[name], found, method)
    return scores


def by_kind(results: Sequence[tuple[Case, Scores]]) -> str:
    """Each method's error and coverage in the usual condition, and what frequencies bring."""
    methods = [x for x in METHODS if (USUAL, x) in results[0][1]]
    noises = [x for x in CONDITIONS if (f"{x}, no frequencies", "beam") in results[0][1]]
    rows = [
        ["building", *methods, "spline / beam", *(f"gain from frequencies, {x}" for x in noises)]
    ]
    for name in dict.fromkeys(case.name for case, _ in results):
        alike = [scores for case, scores in results if case.name == name]
        cells = [_error_and_coverage([x[USUAL, method] for x in alike]) for method in methods]
        pairs = [((USUAL, "spline"), (USUAL, "beam"))]
        pairs += [((f"{x}, no frequencies", "beam"), (x, "beam")) for x in noises]
        ratios = [_typical([x[a].error / x[b].error for x in alike if a in x]) for a, b in pairs]
        rows.append([name, *cells, *(f"{x:.1f}" for x in ratios)])
    return _table(rows)


def by_condition(results: Sequence[Scores]) -> str:
    """The beam prior beside the spline, and its warnings."""
    rows = [["condition", "buildings", "beam", "spline / beam", "least", "named", "other warnings"]]
    for name, condition in CONDITIONS.items():
        if met := [x for x in results if (name, "beam") in x]:
            beam = [x[name, "beam"] for x in met]
            ratios = [x[name, "spline"].error / x[name, "beam"].error for x in met]
            has_fault = condition.gains + condition.frequency_factors != (1, 1)
            row = [name, len(met), _error_and_coverage(beam), f"{_typical(ratios):.1f}"]
            row += [f"{min(ratios):.1f}", sum(x.named for x in beam) if has_fault else ""]
            rows.append([*row, sum(x.alarms > 0 for x in beam)])
    return _table(rows)


def report(results: Sequence[tuple[Case, Scores]]) -> str:
    made = [scores for case, scores in results if case.name in KINDS]
    _, covered, _, _, seconds = np.transpose([x[USUAL, "beam"] for x in made])
    ratios = np.array([x[USUAL, "spline"].error / x[USUAL, "beam"].error for x in made])
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return (
        f"{by_kind(results)}\n\n{by_condition(made)}\n\n"
        f"At {USUAL}, {np.sum(ratios >= 5)} of {len(made)} generated buildings gain 5 times or "
        f"more. The band covers {covered.min():.0%} to {covered.max():.0%}: under 90% in "
        f"{np.sum(covered < 0.9)}, over 99% in {np.sum(covered > 0.99)}. A first fit takes "
        f"{np.median(seconds):.1f} CPU-seconds, and {seconds.max():.1f} at most. "
        f"This process's memory peaked at {megabytes:.0f} MB."
    )


def _published(
    building: jm.Building, shapes: np.ndarray, hertz: np.ndarray, aspect: float
) -> Truth:
    """Unit-norm modes, and a rectangular plan with the roof's radius of gyration."""
    depth = np.sqrt(12 * building.inertia[-1] / building.mass[-1] / (1 + aspect**2))
    shapes = shapes / np.linalg.norm(building.balanced(shapes), axis=0)
    return Truth(building, shapes, hertz, np.outer([-0.5, 0.5], [aspect * depth, depth]))


def _blending(hertz: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Turns each close pair of modes into each other, by up to 45 degrees."""
    blending = np.eye(len(hertz))
    for low in np.flatnonzero(np.diff(np.log(hertz)) < CLOSE):
        angle, pair = random.uniform(-np.pi / 4, np.pi / 4), [low, low + 1]
        blending[:, pair] @= [[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]]
    return blending


def _random(name: str, seed: int, purpose: str) -> np.random.Generator:
    return np.random.default_rng([zlib.crc32(f"{name} {purpose}".encode()), seed])


def _typical(values: Sequence[float]) -> float:
    """The geometric mean."""
    return float(np.exp(np.log(values).mean()))


def _error_and_coverage(scores: Sequence[Score]) -> str:
    error, coverage = _typical([x.error for x in scores]), np.mean([x.coverage for x in scores])
    return f"{error:.4f}" + ("" if np.isnan(coverage) else f" / {coverage:.0%}")


def _table(rows: Sequence[Sequence[object]]) -> str:
    ruled = [rows[0], ["---"] * len(rows[0]), *rows[1:]]
    return "\n".join("| " + " | ".join(map(str, row)) + " |" for row in ruled)


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", nargs="?", type=Path)
    parser.add_argument("--seeds", type=int, default=2, help="buildings of each kind")
    parser.add_argument("--first-seed", type=int, default=FIRST_SEED)
    parser.add_argument("--cache", type=Path)
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=KINDS)
    parser.add_argument("--rivals", nargs="*", choices=METHODS[2:], default=METHODS[2:])
    parser.add_argument("--conditions", nargs="*", choices=CONDITIONS, default=CONDITIONS)
    given = parser.parse_args(arguments)
    conditions = list(dict.fromkeys([USUAL, *given.conditions]))
    methods = [*METHODS[:2], *given.rivals]
    seeds = range(given.first_seed, given.first_seed + given.seeds)
    results = [
        (case, scores_of(case, conditions, methods))
        for case in generated(given.kinds, seeds, given.cache)
    ]
    sound = [x for x in conditions if x.startswith("noise")]
    results += [
        (x, scores_of(x, sound, methods)) for x in (public(given.folder) if given.folder else ())
    ]
    print(report(results))


if __name__ == "__main__":
    main()
