"""The values of the commands' options, from their text."""

from __future__ import annotations

import math
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jaxmodal._cli.options import parse_numbers, print_notes
from jaxmodal._errors import InputError

if TYPE_CHECKING:
    import numpy as np

    from jaxmodal.io import Modes


def noise(text: str | None, measured: Modes) -> np.ndarray | list[str] | None:
    """--noise, where each of several values may be a percentage of its own mode."""
    if text is None:
        return measured.noise
    parts = [part.strip() for part in text.split(",")]
    parse_numbers("--noise", ",".join(x.removesuffix("%") for x in parts))
    modes = len(measured.mode_numbers)
    if len(parts) not in (1, modes):
        raise InputError(
            f"--noise has {len(parts)} values for {modes} modes; give one, or one per mode, "
            "and write a decimal point"
        )
    if re.fullmatch(r"0,\d*[1-9]\d*%?|\d+,\d+%", text.strip()):
        raise InputError(
            f"--noise {text} may hold a decimal comma; write {text.replace(',', '.')} for one "
            f"value, or {text.replace(',', '.0,')} for two"
        )
    return parts


def penalty(text: str) -> float | str:
    try:
        return "auto" if text.lower() == "auto" else float(text)
    except ValueError:
        raise InputError(f"--penalty must be a number or auto, not {text!r}") from None


def of_building(plan: str | None, centre: str | None, is_building: bool) -> dict[str, Any]:
    """--plan, --centre and --building, as far as they were given."""
    given = {"plan": _sides(plan), "centre": parse_numbers("--centre", centre)}
    return {name: value for name, value in (given | {"building": is_building}).items() if value}


def of_model(**given: object) -> dict[str, Any]:
    """--mass, --stiffness and the options that go with them, as far as they were given."""
    return {name: value for name, value in given.items() if value is not None}


def file_in(text: str | None) -> Path | None:
    """The file that an option names, if it does not hold values."""
    return Path(text) if text and re.search(r"\.[a-z]{3,4}$", text.lower()) else None


def _sides(text: str | None) -> list[float] | None:
    """The sides in "48x30"."""
    try:
        return None if text is None else [float(side) for side in re.split("[xX×*]", text)]
    except ValueError:
        raise InputError(
            f"--plan must be the floor's sides along x and y, in the structure's unit, such as "
            f"48x30, not {text!r}"
        ) from None


def bounds(text: str | None) -> list[list[float]] | None:
    values = parse_numbers("--bounds", text)
    if values is not None and len(values) != 4:
        raise InputError(f"--bounds must be four numbers, such as 0.1,10,0.02,1.5, not {text!r}")
    return None if values is None else [values[:2], values[2:]]


def mode_list(option: str, text: str | None) -> list[int] | None:
    """The numbers in "1,2,4-6"."""
    if text is None:
        return None
    numbers: list[int] = []
    for part in text.split(","):
        span = re.fullmatch(r"(\d{1,5})(?:-(\d{1,5}))?", part.strip())
        if not span or int(span[2] or span[1]) < int(span[1]):
            raise InputError(f"{option} must be whole numbers, such as 1,2,4-6, not {text!r}")
        numbers += range(int(span[1]), int(span[2] or span[1]) + 1)
    return numbers


def conditions(texts: list[str]) -> dict[str, str]:
    for text in texts:
        if "=" not in text:
            raise InputError(f"--where must be COLUMN=VALUE, such as Diaphragm=D1, not {text!r}")
    wanted = dict(text.split("=", 1) for text in texts)
    for text in set(texts) - {f"{name}={value}" for name, value in wanted.items()}:
        print_notes([f"--where {text} has no effect: the last value for a column counts"])
    return wanted


def frequencies(text: str, measured: Modes) -> list[float]:
    """--frequencies, in Hz: a file, or a value per mode, which may have a unit or be unknown."""
    from jaxmodal.io._meaning.frequencies import read_frequencies
    from jaxmodal.io._tables.frequencies import hertz_in

    if path := file_in(text):
        return read_frequencies(path, measured.mode_numbers.tolist())
    parts = [re.sub(r"^(\d+) ?s$", r"\1.0 s", part.strip().lower()) for part in text.split(",")]
    values = [hertz_in(part, "Hz") for part in parts]
    for part, value in zip(parts, values, strict=True):
        if math.isnan(value) and part not in ("", "nan", "?"):
            raise InputError(
                f"--frequencies has {part!r}; expected positive numbers in Hz, periods such as "
                "2.1s, nan for unknown, or a file"
            )
    if len(values) != len(measured.mode_numbers):
        raise InputError(
            f"--frequencies has {len(values)} values for {len(measured.mode_numbers)} modes; give "
            "one per mode, with nan for any that is unknown, and write a decimal point"
        )
    return values
