"""How often `locate_damage` finds and places a loss, and how often it cries wolf.

    python -m experiments.damage CACHE [--public FOLDER] [--tuning] [--groups lines ...]

The truth is from OpenSeesPy, and CACHE keeps its buildings. One storey loses 30%. Shapes have 1%
noise and frequencies 0.3%, and the weather moves all frequencies by 2%. FOLDER holds the measured
structures that docs/damage.md credits.
"""

import argparse
import itertools
import warnings
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import jaxmodal as jm
from experiments import building_generator, compare_buildings, earthquakes

LOSS, NOISE, FREQUENCY_NOISE, WEATHER, DETECTED = 0.3, 0.01, 0.003, 0.02, 0.9
KYOTO = {"scut": [(2.16, 2.54)], "mcut": [(1.49, 2.54)], "wedg": [(3.93, 5.07)]}
KYOTO["wcut"] = KYOTO["mcut"] + KYOTO["wedg"]

State = tuple[np.ndarray, np.ndarray]  # the shapes at the sensors, and the frequencies


class Case(NamedTuple):
    """A structure when sound, and when each of some storeys, counted from 0, is damaged."""

    structure: Any
    sensors: Any
    sound: State
    damaged: list[tuple[int, State]]


def generator(*names: object) -> np.random.Generator:
    return np.random.default_rng(zlib.crc32(repr(names).encode()))


def line(kind: str, seed: int, sensors: int, loss: float = LOSS, storeys: int = 0) -> Case:
    """Five modes, with each storey damaged in turn."""
    model = earthquakes.Line(generator(kind, seed), kind == "wall-frame", storeys)
    storeys = len(model.springs)
    floors = np.unique(np.ceil(np.arange(1, sensors + 1) * storeys / sensors).astype(int))

    def state(storey: int, loss: float) -> State:
        modes = model.weakened(storey, loss).modes()[:, :5]
        return modes[1:][floors], modes[0]

    structure, damaged = (
        jm.Structure(model.heights, model.mass),
        [(x, state(x, loss)) for x in range(storeys)],
    )
    return Case(structure, model.heights[floors], state(0, 0), damaged)


def building(kind: str, seed: int, cache: Path, places: int) -> Case:
    """Twelve channels and nine modes."""
    sound = building_generator.generate(kind, seed, cache)
    channels = compare_buildings.Case(kind, seed, sound, 4, 9).channels
    read = sound.building.locate(channels).read

    def state(truth: building_generator.Truth) -> State:
        return read(truth.shapes.reshape(-1, truth.shapes.shape[-1]))[:, :9], truth.frequencies[:9]

    storeys = generator(kind, seed).permutation(len(sound.building.heights) - 1)[:places].tolist()
    truths = (building_generator.generate(kind, seed, cache, (x + 1, LOSS)) for x in storeys)
    return Case(
        sound.building, channels, state(sound), [*zip(storeys, map(state, truths), strict=True)]
    )


def compare(
    case: Case,
    states: Sequence[State],
    random: np.random.Generator,
    noise: Any = NOISE,
    **options: Any,
) -> jm.Damage:
    """The sound structure beside each state. The noise is a share of each mode's largest value."""

    def survey(chosen: Sequence[State]) -> State:
        shapes, hertz = map(np.array, zip(*chosen, strict=True))
        shapes = shapes / np.abs(shapes).max(axis=1, keepdims=True)
        weather = random.lognormal(0, WEATHER, (len(hertz), 1))
        errors = noise * random.standard_normal(shapes.shape)
        return shapes + errors, weather * random.lognormal(np.log(hertz), FREQUENCY_NOISE)

    shapes, hertz = zip(survey([case.sound] * len(states)), survey(states), strict=True)
    given = *shapes, noise, hertz, FREQUENCY_NOISE
    return jm.locate_damage(case.structure, case.sensors, *given, **options)


def ideal(case: Case, chosen: np.ndarray) -> dict[str, np.ndarray]:
    """Bayes' rule, told the true structure, the size of the loss, and where it can be."""

    def white(state: State) -> np.ndarray:
        sound = case.sound[0] / np.abs(case.sound[0]).max(axis=0)
        shapes = state[0] * np.sum(sound**2, axis=0) / np.sum(sound * state[0], axis=0)
        logs = np.log(state[1] / case.sound[1])
        return np.append((shapes - sound) / NOISE, (logs - logs.mean()) / FREQUENCY_NOISE) / 2**0.5

    means = np.array([white(state) for _, state in case.damaged])
    seen = means[chosen] + generator(0).standard_normal((len(chosen), means.shape[1]))
    ratios = np.exp((seen @ means.T - np.sum(means**2, axis=1) / 2).clip(max=600))
    near = np.abs(np.subtract.outer(*[[x for x, _ in case.damaged]] * 2)) <= 1
    return {
        "Ideal: detected": ratios.mean(axis=1) >= DETECTED / (1 - DETECTED),
        "Ideal: placed": near[(ratios @ near).argmax(axis=1), chosen],
    }


def scores(case: Case, pairs: int, sound: int) -> dict[str, np.ndarray]:
    chosen = np.resize(generator(pairs).permutation(len(case.damaged)), pairs)
    storeys, states = zip(*(case.damaged[x] for x in chosen), strict=True)
    both = compare(case, [*states, *[case.sound] * sound], generator(storeys))
    found, true = both[: len(states)], (np.arange(len(states)), np.array(storeys))
    is_placed, is_detected = (
        abs(found.by_storey.argmax(axis=1) - true[1]) <= 1,
        found.probability >= DETECTED,
    )
    low, high = (x[true] for x in found.loss_band)
    return {
        "Detected": is_detected,
        "Placed within a storey": is_placed,
        "The same, of those detected": is_placed[is_detected],
        "Among the suspects": found.suspects[true],
        "Loss in its band": (low <= LOSS) & (high >= LOSS),
        "False alarms": both.probability[len(states) :] >= DETECTED,
    } | ideal(case, chosen.repeat(50))


def simulated(group: str, cache: Path, first: int) -> Iterator[dict[str, np.ndarray]]:
    if group == "buildings":
        return (scores(building(x, first, cache, 6), 12, 8) for x in earthquakes.BUILDINGS)
    seeds = range(first, first + 5)
    return (scores(line(group.removesuffix("s"), x, 4 + x % 2), 40, 40) for x in seeds)


def kyoto(folder: Path) -> Iterator[str]:
    """The measured noise is the scatter among the four records of a state."""
    table = np.genfromtxt(folder / "repeats.csv", delimiter=",", skip_header=1, dtype=str)
    places = np.unique(table[:, 2].astype(float))
    records = {
        x: table[table[:, 0] == x, 3:].astype(float).reshape(4, -1, 3)[:, 1:-1]
        for x in ("rein", *KYOTO)
    }
    noise = {x: np.sqrt(y.var(axis=0, ddof=1).mean(axis=0)) for x, y in records.items()}
    beam = jm.Structure(places, supports="pinned-pinned")
    for (state, stretches), share in itertools.product(KYOTO.items(), (None, "1%")):
        stated = [share or noise[x] / 2 for x in ("rein", state)]
        given = records["rein"].mean(axis=0), records[state].mean(axis=0), stated[0]
        found = jm.locate_damage(beam, places[1:-1], *given, noise_after=stated[1])
        where = found.by_storey / found.by_storey.sum()
        inside = np.array([(places[1:] > low) & (places[:-1] < high) for low, high in stretches])
        yield (
            f"{state}, noise {share or 'as measured'}: probability {found.probability:.2f}, other "
            f"change {found.other_change:.2f}, if lost, by length {where.round(2)}, in each "
            f"damaged stretch {(inside @ where).round(2)}"
        )
    for state, shapes in records.items():
        before, after = shapes[np.transpose([*itertools.combinations(range(4), 2)])]
        found = jm.locate_damage(beam, places[1:-1], before, after, noise[state])
        yield f"repeats of {state}: {found.probability.round(2)}"


def san_bernardino(folder: Path) -> Iterator[str]:
    """Every pair of events, with the modes and the noise that `identify` finds in each."""
    hotel, modes = jm.io.read_structure(folder / "floors.csv"), {}
    for path in sorted(folder.glob("records*.csv")):
        records = jm.io.read_records(path, folder / "channels.csv", hotel)
        modes[path.stem] = jm.identify(hotel, records.sensors, records.acceleration, records.dt)
    for (name, old), (other, new) in itertools.permutations(modes.items(), 2):
        spread = max(x.frequency_noise.max() for x in (old, new))
        given = old.shapes, new.shapes, old.noise, (old.frequencies, new.frequencies), spread
        found = jm.locate_damage(
            hotel, old.sensors, *given, noise_after=new.noise, mode_numbers=old.mode_numbers
        )
        yield f"{name} to {other}: {found.probability:.2f}, other change {found.other_change:.2f}"


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cache", type=Path)
    parser.add_argument("--public", type=Path)
    parser.add_argument("--groups", nargs="*", default=["frames", "wall-frames", "buildings"])
    parser.add_argument("--tuning", action="store_true")
    given = parser.parse_args(arguments)
    warnings.simplefilter("ignore", jm.ModalWarning)
    for group in given.groups:
        each = list(simulated(group, given.cache, 0 if given.tuning else 1000))
        pooled = {name: np.concatenate([x[name] for x in each]) for name in each[0]}
        cells = (f"{name}: {x.mean():.0%} of {len(x)}" for name, x in pooled.items())
        print(f"{len(each)} {group}", *cells, sep="\n    ", flush=True)
    if given.public:
        print(*kyoto(given.public / "structures/kyoto-beam-damage"), sep="\n")
        print(*san_bernardino(given.public / "records/san-bernardino-6-storey"), sep="\n")


if __name__ == "__main__":
    main()
