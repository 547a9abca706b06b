"""What a reader tells the user beside its result."""

import warnings
from collections.abc import Iterable, Mapping

from jaxmodal._errors import ModalWarning


class Doubt(str):
    """A note that the reading may be wrong. It is a warning too."""


class Idle(str):
    """A note that an option was given in vain."""

    option: str


def idle_notes(source: object, **is_idle: object) -> list[str]:
    """A note for each of these options that had no effect."""
    notes: list[str] = []
    for option in filter(is_idle.get, is_idle):
        note = Idle(f"{source}: --{option.replace('_', '-')} has no effect on this file")
        note.option = option
        notes.append(note)
    return notes


def doubts_in(notes: Iterable[str]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(str(note) for note in notes if isinstance(note, Doubt)))


def told(notes: Iterable[str]) -> tuple[str, ...]:
    """The notes that a public reader returns. Its caller is warned of the doubts among them."""
    distinct = tuple(dict.fromkeys(notes))
    for text in doubts_in(distinct):
        warnings.warn(text, ModalWarning, stacklevel=3)
    return distinct


def summary(source: object, origins: Mapping[str, object]) -> str:
    """Such as "a.csv: heights from 'Z'; mass from 'M'"."""
    return f"{source}: " + "; ".join(f"{what} from {x}" for what, x in origins.items() if x)
