"""Words from a file: how they are compared, and how a message quotes them."""

import re
import unicodedata
from collections.abc import Hashable, Iterable

import numpy as np
from jaxtyping import Int

# A whole number as a spreadsheet may show it.
_WHOLE = re.compile(r"[1-9]\d{0,2}(?:,\d{3}){1,4}|\d(?:[.,]\d{1,17})?e\+0?\d")


def fold(text: str) -> str:
    """Text without its case, accents and typographic forms."""
    if text.isascii():
        return text.lower().strip()
    letters = unicodedata.normalize("NFKD", text.casefold())
    return unicodedata.normalize("NFC", re.sub("[\u0300-\u036f]", "", letters)).casefold().strip()


def key(label: str) -> str:
    """A name in the form in which it is compared: "Story 01" and "storey1" are the same."""
    if label.isdecimal() and label.isascii():
        return label.lstrip("0") or "0"
    text = re.sub(r"[\s_']", "", fold(label)).replace("story", "storey")
    if _WHOLE.fullmatch(text):
        return f"{float(text.replace(',', '.' if 'e' in text else '')):.15g}"
    return re.sub(r"(?<![\d.,])0+(?=\d)|(?<=\d)\.0*$", "", text[:500])


def firsts(marks: Iterable[Hashable]) -> Int[np.ndarray, "marks"]:
    """For each, the index of the first that is like it."""
    seen: dict[Hashable, int] = {}
    return np.array([seen.setdefault(mark, k) for k, mark in enumerate(marks)], dtype=int)


def listed(items: Iterable[object], most: int = 15) -> str:
    """A list short enough for a message."""
    texts = [shortened(item) for item in items]
    return ", ".join(texts[:most]) + (f" and {len(texts) - most} more" if texts[most:] else "")


def label_point(point: Iterable[float]) -> str:
    return f"({', '.join(f'{round(x, 6):z.6g}' for x in point)})"


def shortened(item: object) -> str:
    if not isinstance(item, str):
        return str(item)
    return repr(item if len(item) <= 50 else f"{item[:47]}...")
