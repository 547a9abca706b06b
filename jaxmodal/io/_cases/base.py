"""What a command asks to be read, and what it gets."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from jaxmodal._errors import InputError
from jaxmodal._results.expansion import Expansion
from jaxmodal.io._meaning.loaded import LoadedBuilding, LoadedStructure
from jaxmodal.io._notes import Idle

if TYPE_CHECKING:
    from jaxmodal._analysis.validation import Validation

Outcome = TypeVar("Outcome", Expansion, "Validation")


@dataclass(frozen=True)
class Request:
    """The files of one expansion, and the options of their readers.

    Attributes:
        shared, of_structure, of_modes: The options for every file, and for one of them.
        of_kind: The options that only one kind of structure has.
        needs_orders: Whether the method relies on each mode's place in the order of modes.
    """

    modes_file: Path
    structure_file: Path | None
    floors: int | None
    supports: str
    model_file: Path | None
    shared: dict[str, Any]
    of_structure: dict[str, Any]
    of_modes: dict[str, Any]
    of_kind: dict[str, Any]
    needs_orders: bool = False

    def account(self, structure: Any, modes: Any, model: Any = None) -> tuple[list[str], list[str]]:
        """The `inputs` and `notes` of a case, from the `summary` and `notes` of what was read."""
        is_loaded = isinstance(structure, LoadedStructure | LoadedBuilding)
        read = [x for x in (structure if is_loaded else None, modes, model) if x]
        inputs = [
            structure.summary if is_loaded else f"--floors {self.floors}: heights and equal masses"
        ]
        inputs += [modes.summary, *([f"the model in {model.summary}"] if model else [])]
        notes = _merged([x.notes for x in read], self.shared)
        if self.floors is not None:
            given = [name for name, value in self.of_structure.items() if value]
            flags = ["structure-sheet" if x == "sheet" else x.replace("_", "-") for x in given]
            notes += [f"--{flag} has no effect without --structure" for flag in flags]
        return inputs, notes


@dataclass(frozen=True)
class Case:
    """What was read.

    Attributes:
        modes: Has `shapes`, `noise`, `mode_numbers` and `frequencies`.
        inputs: Where it came from, a line per file.
        options: For `expand`, beside the shapes, noise and frequencies.
        method, penalty: Those to use if the user names none.
        warnings: Doubts about the files, which belong among those of the result.
        renumbered: From an outcome of `options` to one with the modes called as in the file.
    """

    structure: Any
    sensors: Any
    modes: Any
    inputs: list[str]
    notes: list[str]
    options: dict[str, Any]
    method: Any = "cons-sogp"
    penalty: float | None = None
    warnings: tuple[str, ...] = ()
    renumbered: Callable[[Any], Any] = lambda outcome: outcome


def check_described(path: Path | None, floors: int | None) -> None:
    """Refuse two descriptions of the structure, or none."""
    if path is not None and floors is not None:
        raise InputError("give --structure or --floors, not both")
    if path is None and floors is None:
        raise InputError("describe the structure with --structure FILE or --floors N")


def _merged(notes: list[tuple[str, ...]], shared: Iterable[str]) -> list[str]:
    """The files' notes. An option for all of them was not in vain if one made use of it."""
    idle = [{x.option for x in own if isinstance(x, Idle)} for own in notes]
    used = set(shared) - {"direction"} - set.intersection(*idle)
    return [
        x for x in dict.fromkeys(sum(notes, ())) if not (isinstance(x, Idle) and x.option in used)
    ]
