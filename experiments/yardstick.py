"""`beam`'s error and coverage on every held-out structure, beside those of a release.

    python -m experiments.yardstick [FOLDER] [--cache BUILDINGS] [--against FILE] [--record FILE]

FOLDER holds the public structures and records that docs/which-method.md credits. BUILDINGS keeps
the OpenSeesPy buildings for the next run. `--record`, run on a release, wrote the files in
`tests/release`. `--tuning` takes the seeds on which constants may be chosen.
"""

import argparse
import json
import warnings
import zlib
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np

import jaxmodal as jm
from experiments import building_generator, compare_buildings, measured_buildings
from experiments.compare_methods import SPAN_SENSORS, TOWER_SENSORS, Case, cases, error
from experiments.structure_generator import KINDS, generate

RELEASE = Path(__file__).parents[1] / "tests/release/accuracy-0.2.json"
LINE_DRAWS, BUILDING_DRAWS, LOSS = 32, 2, 0.6

# The condition, the kind of structure, its seed, the error and the coverage.
Row = tuple[str, str, int, float, float]


def lines(folder: Path | None, cache: Path | None, tuning: bool) -> Iterator[Row]:
    """Five sensors read five modes. The error is 1 - MAC."""
    public = [] if tuning else cases(folder and folder / "structures", [], 0)
    chosen = [(case, 0) for case in public]
    for kind in KINDS:
        for seed in range(3) if tuning else range(100, 103):
            made = generate(kind, seed)
            is_upright = made.structure.supports in ("fixed-free", "flexible-free")
            shares = TOWER_SENSORS if is_upright else SPAN_SENSORS
            truth, hertz = made.shapes[:, :5], made.frequencies[:5]
            chosen.append((Case(kind, made.structure, truth, shares, None, hertz), seed))
    for case, seed in chosen:
        random, exact = _random(case.name, seed), case.truth[case.stations]
        errors = random.standard_normal((LINE_DRAWS, *exact.shape))
        for noise, has_hertz in ((0.02, False), (0.005, False), (0.02, True)):
            if has_hertz and case.frequencies is None:
                continue
            hertz = (
                case.frequencies * random.lognormal(0, 0.003, (LINE_DRAWS, 5))
                if has_hertz
                else None
            )
            given = case.structure.heights[case.stations], exact + noise * errors, noise, "beam"
            result = jm.expand(case.structure, *given, frequencies=hertz)
            covered = jm.coverage(result.mean, result.std, case.truth).mean()
            condition = f"lines, noise {noise}" + ", frequencies" * has_hertz
            yield condition, case.name, seed, error(result.mean, case.truth), covered


def buildings(folder: Path | None, cache: Path | None, tuning: bool) -> Iterator[Row]:
    """The cases of `compare_buildings`, in four of its conditions."""
    seeds = range(4) if tuning else range(1000, 1004)
    chosen = list(compare_buildings.generated(building_generator.KINDS, seeds, cache))
    chosen += compare_buildings.public(folder) if folder and not tuning else []
    names = ("noise 0.02", "noise 0.02, no frequencies", "noise 0.005", "two modes missed")
    for case in chosen:
        for name in names[: 3 if case.name not in building_generator.KINDS else 4]:
            condition = compare_buildings.CONDITIONS[name]
            surveys = [
                compare_buildings.survey(case._replace(seed=case.seed + 10_000 * draw), condition)
                for draw in range(BUILDING_DRAWS)
            ]
            scores = np.mean([_scores(case, condition.noise, x)[:2] for x in surveys], axis=0)
            yield f"buildings, {name}", case.name, case.seed, *scores


def soft_storeys(folder: Path | None, cache: Path | None, tuning: bool) -> Iterator[Row]:
    """One storey lost 60%. The coverage is that of its drift, by component and mode."""
    seeds = range(3) if tuning else range(1000, 1004)
    for case in compare_buildings.generated(building_generator.KINDS[:-1], seeds, cache):
        storeys = len(case.truth.building.heights) - 1
        storey = 1 + int(0.8 * storeys * _random(case.name, case.seed).random() ** 1.5)
        truth = building_generator.generate(case.name, case.seed, cache, (storey, LOSS))
        case = case._replace(truth=truth)
        for noise in (0.02, 0.005):
            found = compare_buildings.survey(case, compare_buildings.Condition(noise))
            miss, _, drifts = _scores(case, noise, found)
            yield f"soft storeys, noise {noise}", case.name, case.seed, miss, drifts[storey - 1]


def measured(folder: Path | None, cache: Path | None, tuning: bool) -> Iterator[Row]:
    """Three sensors predict the others. The error is relative, and squared like 1 - MAC."""
    for record in measured_buildings.records(folder / "records") if folder and not tuning else ():
        for column in measured_buildings.COLUMNS[:2]:
            layouts = measured_buildings.layouts(record)
            readings, misses, band = measured_buildings.predictions(record, layouts, column)
            miss, covered = np.sum(misses**2) / np.sum(readings**2), abs(misses) <= 1.96 * band
            yield f"measured, {column}", record.name, 0, miss, covered.mean()


GROUPS: dict[str, Callable[..., Iterator[Row]]] = {
    x.__name__: x for x in (lines, buildings, soft_storeys, measured)
}


def report(now: Sequence[Row], then: Sequence[Row]) -> str:
    """A row per condition, and one per group. A kind's ratio is a geometric mean too."""
    before = {tuple(x[:3]): x[3:] for x in then}
    rows = [x for x in now if tuple(x[:3]) in before]
    conditions = list(dict.fromkeys(x[0] for x in rows))
    table = ["| Condition | Cases | Error | Over the release's | Worst kind | Coverage | Was |"]
    table.append("| --- " * 7 + "|")
    for name in [*conditions, *dict.fromkeys(x.split(",")[0] for x in conditions)]:
        own = [x for x in rows if x[0] == name or x[0].split(",")[0] == name]
        new, old = np.array([x[3:] for x in own]), np.array([before[tuple(x[:3])] for x in own])
        logs, kinds = np.log(new[:, 0] / old[:, 0]), np.array([x[1] for x in own])
        ratio, worst = max((np.exp(logs[kinds == x].mean()), x) for x in set(kinds))
        table.append(
            f"| {name} | {len(own)} | {np.exp(np.log(new[:, 0]).mean()):.4f} | "
            f"{np.exp(logs.mean()):.2f} | {ratio:.2f}, {worst} | {new[:, 1].mean():.0%} | "
            f"{old[:, 1].mean():.0%} |"
        )
    return "\n".join(table)


def _scores(
    case: compare_buildings.Case, noise: float, found: compare_buildings.Survey
) -> tuple[float, float, np.ndarray]:
    """The error, the coverage, and that of each storey's drift. A batch seeks no faults."""
    building, balance = case.truth.building, case.truth.building.balance
    given = building, case.channels, found.shapes[None], noise, "beam"
    result = jm.expand(*given, frequencies=found.frequencies)[0]

    def inside(mean: np.ndarray, covariance: np.ndarray, truth: np.ndarray) -> np.ndarray:
        std = np.sqrt(np.einsum("ab,sbcm,ac->sam", balance, covariance, balance))
        return (abs(balance @ (mean - truth)) <= 1.96 * std).mean(axis=(1, 2))

    drift = np.diff(found.truth, axis=0) / np.diff(building.heights)[:, None, None]
    return (
        error(building.balanced(result.mean), building.balanced(found.truth)),
        inside(result.mean, result.covariance, found.truth)[~building.line.fixed].mean(),
        inside(result.drift, result.drift_covariance, drift),
    )


def _random(name: str, seed: int) -> np.random.Generator:
    return np.random.default_rng([zlib.crc32(name.encode()), seed])


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", nargs="?", type=Path)
    parser.add_argument("--cache", type=Path)
    parser.add_argument("--groups", nargs="+", choices=GROUPS, default=list(GROUPS))
    parser.add_argument("--tuning", action="store_true")
    parser.add_argument("--against", type=Path, default=RELEASE)
    parser.add_argument("--record", type=Path)
    given = parser.parse_args(arguments)
    with warnings.catch_warnings(action="ignore", category=jm.ModalWarning):
        rows = [
            (*row[:3], *(float(f"{x:.4g}") for x in row[3:]))
            for name in given.groups
            for row in GROUPS[name](given.folder, given.cache, given.tuning)
        ]
    if given.record:
        given.record.write_text("[\n" + ",\n".join(map(json.dumps, rows)) + "\n]\n")
    if given.against.exists():
        print(report(rows, json.loads(given.against.read_text())))


if __name__ == "__main__":
    main()
