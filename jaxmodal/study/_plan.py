"""What a study computes: its truths and methods, and every combination of the swept settings."""

import inspect
import warnings
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product
from math import prod
from pathlib import Path
from typing import Any, NamedTuple

from jaxmodal._errors import InputError, ModalWarning, check_count
from jaxmodal._methods.method import is_physics
from jaxmodal.study._code import Code, gather_code
from jaxmodal.study._draws import member_seed
from jaxmodal.study._parse import Entry, entries_of, unheeded_options
from jaxmodal.study._record import ERRORS
from jaxmodal.study._settings import Settings
from jaxmodal.study._truths import Layout, Truth, Variant, make_truths, variants_of

Labels = dict[str, Any]
_MOST_COMBINATIONS = 100_000
_MOST_TRUE_VALUES = 100_000_000


class Combination(NamedTuple):
    """One point of the sweep. `truth` and `entry` count the plan's truths and entries."""

    truth: int
    entry: int
    sensors: Layout
    noise: Any
    noise_correlation: float
    gain_error: float
    mass_error: float
    frequency_error: float
    penalty: float | str | None


class Job(NamedTuple):
    """All that a worker needs for one combination, with no files to read.

    Attributes:
        entry: Its own pieces are left out, and are in `code`.
    """

    seed: int
    combination: Combination
    truth: Truth
    entry: Entry
    code: dict[str, Code]
    scores: dict[str, Code]


@dataclass(frozen=True, eq=False)
class Plan:
    """A study, ready to run. One that was read from a folder has no `code` or `scores`.

    Attributes:
        code: By the entry's name, then by its role there, such as "kernel".
    """

    settings: Settings
    truths: list[Truth]
    code: dict[str, dict[str, Code]] = field(default_factory=dict)
    scores: dict[str, Code] = field(default_factory=dict)

    @cached_property
    def entries(self) -> list[Entry]:
        return entries_of(self.settings)

    @cached_property
    def variants(self) -> list[Variant]:
        return variants_of(self.settings)

    @cached_property
    def combinations(self) -> list[Combination]:
        """In the order by which stored chunks refer to them, which must never change."""
        settings = self.settings
        noises = [tuple(x) if isinstance(x, list) else x for x in settings.noise]
        errors = [getattr(settings, name) or [0.0] for name in ERRORS]
        return [
            Combination._make((number, index, *rest))
            for number, truth in enumerate(self.truths)
            for index, entry in enumerate(self.entries)
            for rest in product(truth.layouts, noises, *errors, entry.penalties)
        ]

    @cached_property
    def groups(self) -> list[list[int]]:
        """The combinations of each row of the summary: one, or one per drawn structure."""
        groups: dict[Any, list[int]] = {}
        for index, combination in enumerate(self.combinations):
            groups.setdefault(tuple(self.labels(combination, pooled=True).items()), []).append(
                index
            )
        return list(groups.values())

    @property
    def has_population(self) -> bool:
        return any(given.count for given in self.settings.structure)

    def labels(self, combination: Combination, *, pooled: bool = False) -> Labels:
        """A combination in the user's terms. Axes that the study does not use are left out."""
        labels: Labels = {"method": self.entries[combination.entry].name}
        labels |= {name: getattr(combination, name) for name in ("noise", "penalty")}
        labels["sensors"] = self.truths[combination.truth].layouts[combination.sensors]
        variant = self.variants[combination.truth]
        if len(self.settings.structure) > 1 or variant.given.name:
            labels["structure"] = variant.name
        if self.has_population and not pooled:
            labels["draw"] = variant.draw
        if len(self.variants) > 1 and any(x.damage for x in self.settings.structure):
            floors, losses = ([storey[part] for storey in variant.damage] for part in (0, 1))
            labels |= {"damage_floor": _one_or_all(floors), "damage_loss": _one_or_all(losses)}
        return labels | {x: getattr(combination, x) for x in ERRORS if getattr(self.settings, x)}

    def job(self, index: int) -> Job:
        combination = self.combinations[index]
        entry = self.entries[combination.entry]
        code = self.code.get(entry.name, {})
        entry = replace(entry, choices={x: y for x, y in entry.choices.items() if x not in code})
        seed = member_seed(self.settings.seed, self.variants[combination.truth].draw)
        return Job(seed, combination, self.truths[combination.truth], entry, code, self.scores)


def make_plan(settings: Settings, folder: Path) -> Plan:
    """Read the study's files and load its code. Paths start at `folder`."""
    entries = entries_of(settings)
    _check_size(settings, entries)
    for option in unheeded_options(settings):
        text = f"{option} has no effect on any method of this study; leave it out"
        warnings.warn(text, ModalWarning, stacklevel=3)
    pieces = [x for entry in entries for x in entry.pieces.values()]
    draws = [x.draw for x in settings.structure if x.count]
    loaded = iter(gather_code([*pieces, *settings.own_scores.values(), *draws], folder))
    code = {x.name: {role: next(loaded) for role in x.pieces} for x in entries if x.pieces}
    for entry in entries:
        if "method" in entry.pieces:
            _check_call(entry, code[entry.name]["method"])
            code[entry.name]["method"] = code[entry.name]["method"].bind(entry.arguments)
    scores = {name: next(loaded) for name in settings.own_scores}
    return Plan(settings, make_truths(settings, entries, list(loaded), folder), code, scores)


def as_cells(labels: Labels) -> Labels:
    """Labels with one number or text each."""
    return {
        axis: " ".join(x if isinstance(x, str) else f"{x:.10g}" for x in value)
        if isinstance(value, tuple)
        else value
        for axis, value in labels.items()
    }


def _one_or_all(values: list[Any]) -> Any:
    return tuple(values) if len(values) > 1 else next(iter(values), None)


def _check_size(settings: Settings, entries: list[Entry]) -> None:
    """Lists multiply, so count what they ask for before any of it is built."""
    cases = len(settings.noise) * prod(len(getattr(settings, name) or [0]) for name in ERRORS)
    cases *= sum(len(entry.penalties) for entry in entries)
    combinations = values = 0
    for given in settings.structure:
        variants = given.count or prod(len(x.floor) * len(x.loss) for x in given.damage or [])
        combinations += variants * cases * len(given.sensors or settings.sensors or [])
        values += variants * (given.floors or 0) * settings.modes
    check_count("the number of combinations", combinations, most=_MOST_COMBINATIONS)
    check_count("structures × floors × modes", values, least=0, most=_MOST_TRUE_VALUES)


def _check_call(entry: Entry, code: Code) -> None:
    if is_physics(code.unpack()[0]):
        if entry.arguments:
            raise InputError(f"methods: {code.name} is a Physics, which takes no arguments")
        return
    try:
        signature = inspect.signature(code.unpack()[0], follow_wrapped=False)
    except ValueError:  # compiled functions may have none
        return
    keywords = dict(entry.arguments)
    if entry.gets_frequencies and "frequencies" in signature.parameters:
        keywords["frequencies"] = None
    try:
        signature.bind("structure", "sensors", "shapes", "noise", **keywords)
    except TypeError as error:
        arguments = "".join(f", {key}=..." for key in keywords)
        raise InputError(
            f"methods: {code.name}(structure, sensors, shapes, noise{arguments}) cannot be "
            f"called: {error}"
        ) from None
