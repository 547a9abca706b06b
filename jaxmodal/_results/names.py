"""What reports call floors and storeys."""

from typing import Any


def floor_names(structure: Any) -> list[str]:
    """The floor table's own labels, or else numbers from the lowest station."""
    given = getattr(structure, "names", None) or [""] * len(structure.heights)
    first = "Base" if structure.supports.endswith("-free") else "0"
    return [name or (str(index) if index else first) for index, name in enumerate(given)]


def storey_title(
    structure: Any, first: int, last: int | None = None, unit: str | None = None
) -> str:
    """Such as "storey 6 (21.8 to 25.2 m)". A storey has the name of the floor above it."""
    word = "storey" if structure.supports.endswith("-free") else "length"
    names, last = floor_names(structure)[1:], first if last is None else last
    chosen = names[first] if first == last else f"{names[first]} to {names[last]}"
    words = word if first == last else f"{word}s"
    title = f"{words} {chosen}" if names[first].isdigit() else f"the {words} below {chosen}"
    low, high = structure.heights[[first, last + 1]]
    unit = unit or getattr(structure, "unit", None)
    return f"{title} ({low:g} to {high:g}{f' {unit}' if unit else ''})"
