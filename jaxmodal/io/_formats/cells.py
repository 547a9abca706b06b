"""Cells as numbers, however a locale or a program spells them."""

import re
import unicodedata
from contextlib import suppress

Cell = str | float | complex


class Percent(float):
    """A number that a spreadsheet shows as a percentage: 0.02 for 2%."""


_MISSING = {"", "-", "--", "nan", "-nan", "na", "n/a", "n.a.", "#n/a", "#nv", "null", "none"}
_DASHES = str.maketrans("−–—‐‑’", "-----'")
_SPELLINGS = {
    mark: re.compile(
        rf"(?P<whole>[+-]?(?:[1-9][0-9]{{0,2}}(?:[{group} '][0-9]{{3}})+|[0-9]*))"
        rf"(?:[{mark}](?P<fraction>[0-9]*))?(?:[ed](?P<exponent>[+-]?[0-9]+))?"
    )
    for mark, group in (".,", ",.")
}
# Fixed-width fields can touch, as in 1.0E+00-2.0E+00.
FORTRAN_NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eEdD][+-]?\d+)?"
CELL_ERROR = re.compile(r"#(?:DIV/0!|VALUE!|REF!|NAME\?|NUM!|NULL!)")  # of a spreadsheet
LARGEST = 1e100  # beyond it a product overflows, so a number counts as infinite
_LONGEST = 100  # characters in a number


def text_of(cell: Cell) -> str:
    """A cell as text, with 12.0 as "12"."""
    return cell if isinstance(cell, str) else f"{cell:.12g}"


def is_missing(cell: Cell) -> bool:
    """Whether a cell says that there is no value."""
    if isinstance(cell, str):
        return cell.lower().translate(_DASHES) in _MISSING
    return cell != cell


def is_number(cell: Cell) -> bool:
    """Whether a cell holds a finite number, with either decimal mark."""
    return to_number(cell, ".") is not None or to_number(cell, ",") is not None


def to_number(cell: Cell, mark: str = ".") -> float | complex | None:
    """The finite number in a cell if `mark` is the decimal mark, or None."""
    value = _parse(cell, mark) if isinstance(cell, str) else cell
    return value if value is not None and abs(value.real) + abs(value.imag) <= LARGEST else None


def _parse(text: str, mark: str) -> float | complex | None:
    if not text or len(text) > _LONGEST or "_" in text:
        return None
    if mark == "." or "." not in text:
        with suppress(ValueError):
            return float(text)
    text = unicodedata.normalize("NFKC", text).translate(_DASHES).lower().removeprefix("'")
    if text.rstrip(")").endswith(("i", "j")):
        return _parse_complex(text, mark)
    # Accountants write a negative number as (1.5) or 1.5-.
    if text.startswith("(") and text.endswith(")"):
        text = f"-{text[1:-1]}"
    elif text.endswith("-"):
        text = f"-{text[:-1]}"
    text = re.sub(r"(?<=[.,]\d)(\d*)([+-]\d{3})$", r"\1e\2", text)  # Fortran's 0.1-100
    found = _SPELLINGS[mark].fullmatch(text)
    if not found:
        return None
    whole, fraction = re.sub(r"[., ']", "", found["whole"]), found["fraction"] or ""
    with suppress(ValueError):
        return float(f"{whole}.{fraction}e{found['exponent'] or 0}")
    return None


def _parse_complex(text: str, mark: str) -> complex | None:
    """Such as MATLAB's 1 - 2i and NumPy's (1-2j)."""
    if not re.search(r"[0-9.][ij]", text) or ("," if mark == "." else ".") in text:
        return None
    text = re.sub(r" ?([+-]) ?", r"\1", text).replace("+-", "-")
    with suppress(ValueError):
        return complex(text.replace(mark, ".").replace("i", "j"))
    return None
