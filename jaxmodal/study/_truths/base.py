"""What a study needs of any true structure: its stored arrays, and how they are first made."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxmodal._errors import InputError, ModalWarning
from jaxmodal._results.expansion import Expansion
from jaxmodal._results.metrics import coverage, drift, mac
from jaxmodal._structures.noise import parse_noise, peaks_of
from jaxmodal.study._draws import Errors, Place
from jaxmodal.study._record import SCORES
from jaxmodal.study._settings import StructureSettings
from jaxmodal.study._values import STORED_ARRAY

Arrays = dict[str, np.ndarray]
Shapes = Float[np.ndarray, "*freedoms modes"]
Columns = Float[np.ndarray, "*batch rows modes"]
Layout = tuple[Place, ...]
_STILL = 0.01  # of a mode's largest value: the most that it may move at a support


class Variant(NamedTuple):
    """A `[structure]` table with one choice of its damage, as (floor, loss) for each storey.

    Or else one structure of a population, whose number is `draw`.
    """

    name: str
    given: StructureSettings
    damage: tuple[tuple[int, float], ...]
    sensors: list[list[Any]]
    draw: int | None = None


@dataclass(frozen=True, eq=False)
class Truth(ABC):
    """A structure, its true modes, and what the methods are told of it. It reads no files.

    Attributes:
        sensors: The layouts as the study lists them.
        arrays: Those of the structure; "truth", "mode_numbers" and "model", which may have no
            columns; any "frequencies"; "model_K" if entry K of `methods` has its own; and the
            "supports" of one that was drawn.
    """

    supports: str
    sensors: list[list[Any]]
    arrays: Arrays

    scored: ClassVar[tuple[str, ...]] = SCORES
    largest_chunk: ClassVar[int]  # so that slow methods still store something now and then

    @property
    @abstractmethod
    def structure(self) -> Any:
        """The true one."""

    @abstractmethod
    def assumed(self, seed: int, mass_error: float) -> Any:
        """The structure that the methods get."""

    @cached_property
    @abstractmethod
    def layouts(self) -> dict[Layout, Any]:
        """The places of each layout, and what tables call it."""

    @abstractmethod
    def places(self, layout: Layout) -> Any:
        """A layout as `expand` takes it."""

    @abstractmethod
    def read(self, layout: Layout) -> Float[np.ndarray, "sensors modes"]:
        """What perfect sensors measure."""

    def comparable(self, shapes: np.ndarray) -> Columns:
        """Shapes or drifts with all rows in one unit."""
        return shapes

    def correlated_noise(self, seed: int, indices: np.ndarray, length: float) -> Errors:
        """Unit normals at `everywhere`, where the structure has distances."""
        raise NotImplementedError

    @property
    def shapes(self) -> Shapes:
        return self.arrays["truth"]

    @property
    def mode_numbers(self) -> Int[np.ndarray, "modes"]:
        return self.arrays["mode_numbers"]

    @property
    def frequencies(self) -> Float[np.ndarray, "modes"]:
        return self.arrays["frequencies"]

    @property
    def everywhere(self) -> list[Any]:
        """The places of all layouts together, ascending."""
        return sorted(set().union(*self.layouts))

    def model(self, entry: int) -> Shapes | None:
        """The model's shapes for an entry of `methods`, unless the structure has its own."""
        shapes = self.arrays.get(f"model_{entry}", self.arrays["model"])
        return shapes if shapes.size else None

    def deviations(self, noise: Any, layout: Layout) -> Float[np.ndarray, "..."]:
        """The standard deviations of the readings, which broadcast to (sensors, modes)."""
        return parse_noise(noise).deviations(peaks_of(self.comparable(self.shapes))[0])

    def scores(self, result: Expansion) -> dict[str, Float[np.ndarray, "realizations modes"]]:
        """Those that this kind of structure and this method have."""
        mean = np.where(np.isinf(result.mean), np.nan, result.mean)
        views = {"": (mean, self.shapes, result.std, result.covariance)}
        if "drift_mac" in self.scored:
            drifts = self._drift(mean), self._drift(self.shapes)
            views["drift_"] = *drifts, result.drift_std, result.drift_covariance
        scores = {}
        for prefix, (found, true, std, covariance) in views.items():
            macs = mac(self.comparable(found), self.comparable(true))
            scores[f"{prefix}mac"] = np.diagonal(macs, axis1=1, axis2=2)
            if std is not None:
                scores[f"{prefix}coverage"] = coverage(*self.band(found, std, true, covariance))
        return scores

    def band(self, mean: Shapes, std: Shapes, true: Shapes, covariance: Any) -> Iterator[Columns]:
        """The first three, as `coverage` takes them."""
        return map(self.comparable, (mean, std, true))

    def _drift(self, shapes: np.ndarray) -> np.ndarray:
        """Of a line or a building, which differ only in the axes after the stations."""
        batch, within = shapes.shape[: -self.shapes.ndim], self.shapes.shape[1:]
        heights = self.arrays["heights"]
        return drift(shapes.reshape(*batch, len(heights), -1), heights).reshape(*batch, -1, *within)


class Modes(NamedTuple):
    """True modes as they were read or computed. Frequencies are in Hz."""

    shapes: Shapes
    numbers: Int[np.ndarray, "modes"]
    frequencies: Float[np.ndarray, "modes"] | None = None

    @classmethod
    def from_first(cls, shapes: Shapes, frequencies: np.ndarray | None = None) -> "Modes":
        return cls(shapes, np.arange(shapes.shape[-1]) + 1, frequencies)


class Source(ABC):
    """Builds or reads one `[structure]` table. Paths start at `folder`.

    Attributes:
        keys: Those of the table that this kind takes, beside the ones that every kind does.
        modes: At least as many as the study asks for, if there are. Each has unit norm.
    """

    called: ClassVar[str]
    keys: ClassVar[tuple[str, ...]]
    has_distances: ClassVar[bool] = True
    structure: Any
    modes: Modes

    def __init__(self, variant: Variant, count: int, folder: Path) -> None:
        self.variant, self.given, self.count, self.folder = variant, variant.given, count, folder

    @abstractmethod
    def structure_arrays(self) -> Arrays: ...

    @abstractmethod
    def assumed_arrays(self) -> Arrays:
        """What the methods are told, where that differs."""

    def layout_arrays(self) -> Arrays:
        """What `Truth.layouts` needs beside the study's own words."""
        return {}

    @abstractmethod
    def model(self, key: str, source: Any) -> Shapes:
        """Shapes for SEREP, from a file or an array."""

    def default_model(self, method: str) -> Shapes:
        raise InputError(f"methods: {method!r} needs a model's shapes in structure.model")

    def path(self, key: str, name: str) -> Path:
        if name == STORED_ARRAY:
            raise InputError(f"{key} came from Python when this study was stored; give it again")
        return self.folder / name


@contextmanager
def under(key: str) -> Iterator[None]:
    """Let errors name the key that caused them."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{key}: {error}") from None


def as_layouts(places: list[Layout], labels: list[Any]) -> dict[Layout, Any]:
    for index, layout in enumerate(places):
        if layout in places[:index]:
            raise InputError(f"{labels[places.index(layout)]!r} and {labels[index]!r} are the same")
    return dict(zip(places, labels, strict=True))


def pass_on(notes: Any) -> None:
    for note in notes:
        warnings.warn(note, ModalWarning, stacklevel=2)


def moves(shapes: Columns, rows: Any) -> bool:
    return bool((np.abs(shapes[rows]) > _STILL * np.abs(shapes).max(axis=0)).any())


def norms(key: str, shapes: Columns) -> Float[np.ndarray, "modes"]:
    if not shapes.any(axis=0).all():
        raise InputError(f"{key} has a mode that is zero everywhere")
    return np.linalg.norm(shapes, axis=0)
