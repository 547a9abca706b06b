"""Named storeys, joints and sensors, looked up in another table. A name has one height."""

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from jaxmodal._errors import InputError
from jaxmodal.io._formats.cells import is_number, to_number
from jaxmodal.io._meaning.loaded import Heights, Listing
from jaxmodal.io._notes import Doubt
from jaxmodal.io._tables.headers import NAMING, Role, converted
from jaxmodal.io._tables.table import Column, Table, names
from jaxmodal.io._words import key, listed

BASE = re.compile(r"(?:fixed)?base(?:level)?|ground(?:floor|level)?|gf|foundation")
_SAME_HEIGHT = 1e-3  # of the largest: what rounding may leave


class Match(NamedTuple):
    """For each row of one of our columns, the row of a listing with its name, or -1."""

    ours: Column
    theirs: Column
    listing: Listing
    rows: Int[np.ndarray, "rows"]

    @property
    def heights(self) -> np.ndarray:
        """A base that is not listed is at 0, or at the lowest height."""
        assert self.listing.heights
        known = self.listing.heights.values
        found = np.append(known, np.nan)[self.rows]
        unlisted = (k for k in np.flatnonzero(self.rows < 0) if BASE.fullmatch(self.ours.keys[k]))
        found[list(unlisted)] = np.nanmin(np.append(known, 0))
        return found

    @property
    def rank(self) -> tuple[bool, ...]:
        """The lowest is the most believable: whole, upright, and under a like header."""
        heights = self.listing.heights
        return (
            bool(np.isnan(self.heights).any() if heights else self.rows.min() < 0),
            bool(heights and heights.axis in ("x", "y")),
            key(self.ours.name) != key(self.theirs.name),
            self.ours.meaning.role is not self.theirs.meaning.role,
        )


def naming_columns(table: Table) -> list[Column]:
    """The columns of names, which include any column of words that we do not know."""
    unknown = [c for c in table.having(Role.UNKNOWN) if not c.has_numbers]
    return [c for c in (*table.having(*NAMING), *unknown) if any(c.labels)]


def matches(table: Table, listings: Iterable[Listing], supplied: bool) -> Iterator[Match]:
    """Each way in which some of a table's names are listed.

    Args:
        supplied: The user gave the listings for this purpose, so that numbers match even if one
            column calls them nodes and the other sensors.
    """
    columns = naming_columns(table)
    for listing in listings if columns else ():
        for theirs in listing.names:
            if listing.heights and moved_name(theirs, listing.heights, 0):
                continue
            index = _index(theirs)
            for ours in columns:
                is_alike = ours.meaning.role is theirs.meaning.role
                if not (supplied or is_alike) and ours.has_numbers:
                    continue
                are_storeys = is_alike and ours.meaning.role is Role.FLOOR
                known = _with_aliases(index, listing, not supplied) if are_storeys else index
                rows = np.array([known.get(name, -1) for name in ours.keys])
                if rows.max() >= 0:
                    yield Match(ours, theirs, listing, rows)


def look_up(
    table: Table, listings: Sequence[Listing], *, supplied: bool, partly: bool = False
) -> Heights | None:
    """The heights of a table's names, or None if no listing is about them.

    Args:
        partly: A listing of only some of the rows chooses those.
    """
    found = list(matches(table, (x for x in listings if x.heights), supplied))
    if not found:  # an error in a sheet matters only if that has these names
        for match in matches(table, (x for x in listings if x.error), supplied):
            raise match.listing.error or InputError()
        return None
    best = min(found, key=lambda match: match.rank)
    ours, theirs, (listing, _, known, _), _ = best
    assert known
    heights, unlisted = best.heights, np.flatnonzero(np.isnan(best.heights))
    missing = list(dict.fromkeys(ours.labels[row] for row in unlisted))
    if missing and not supplied and all(map(is_number, missing)):
        return None  # they may be heights
    if missing and not (partly and set(theirs.keys) - {""} <= set(ours.keys)):
        text = f"{ours.name} {listed(missing)} has no height in {listing.source}"
        raise table.error(text, unlisted[0])
    for other in (x for x in found if x is not best and x.rank == best.rank):
        there = converted(other.heights, (other.listing.heights or known).unit, known.unit)
        for row in np.flatnonzero(~np.isclose(there, heights, 1e-6, 0, equal_nan=True))[:1]:
            raise table.error(
                f"its names match in more than one way: {ours.labels[row]!r} is at "
                f"{heights[row]:g} in {listing.source}, and {other.ours.labels[row]!r} at "
                f"{there[row]:g} in {other.listing.table.source}; correct one, or give the "
                "columns that belong together the same header"
            )
    table.notes.extend(x for x in listing.notes if supplied or isinstance(x, Doubt))
    if missing:
        table.note(f"left out {ours.name} {listed(missing)}: not in {listing.source}")
    base = known.values[theirs.keys.index("base")] if "base" in theirs.keys else known.base
    origin = f"{ours.name!r}, looked up in {listing.source}"
    return Heights(heights, known.unit, origin, known.axis, base, from_nodes=supplied)


def channel_match(table: Table, lists: Iterable[Table], supplied: bool) -> Match | None:
    """The best among the tables that have one row per name, and so say all of each channel."""
    found = matches(table, (Listing(x, naming_columns(x)) for x in lists), supplied)
    unique = (x for x in found if len(set(x.theirs.keys)) == len(x.theirs.keys))
    return min(unique, key=lambda x: (np.sum(x.rows < 0), x.rank), default=None)


def moved_name(column: Column, heights: Heights, tolerance: float = _SAME_HEIGHT) -> str | None:
    """In words, a name that its own table puts at two heights."""
    seen: dict[str, float] = {}
    for row, (name, height) in enumerate(zip(column.keys, heights.values.tolist(), strict=True)):
        if name and abs(seen.setdefault(name, height) - height) > tolerance * abs(height):
            both = f"{seen[name]:.10g} and {height:.10g}"
            return f"{column.name} {column.labels[row]!r} is at both {both}"
    return None


def check_agreement(
    table: Table, heights: Heights, given: list[Listing], sheets: list[Listing]
) -> None:
    """Refuse a name that the user's other files, or all the sheets of storeys, put elsewhere.

    A note will do for a sheet's Z, which may be a displacement, and for nodes that --nodes moves:
    test geometries are often only sketches.
    """
    binding, others, own = list[Listing](), list[Listing](), names(table.columns)
    for sheet in sheets:
        other, axis = sheet.table, sheet.heights and sheet.heights.axis
        is_clear = other.having(Role.ELEVATION, Role.COORDINATE) and not other.having(Role.MODE)
        if is_clear and names(other.columns) != own:
            has_storeys = other.having(Role.FLOOR)
            binding += [sheet] if has_storeys and not axis else []
            others += [sheet] if heights.from_nodes or (has_storeys and axis == "z") else []
    by_sheet, advice = _disagreements(table, heights, binding), "call one of their columns Tag"
    for text in filter(None, _disagreements(table, heights, given) + by_sheet * all(by_sheet)):
        raise table.error(f"{text}; correct one, or if these are different things, {advice}")
    for text in filter(None, _disagreements(table, heights, others)):
        table.note(f"{text}; the first is used")


def _disagreements(table: Table, heights: Heights, listings: Sequence[Listing]) -> list[str]:
    """For each listing of the same things, the first that it puts at another height, or ""."""
    texts = []
    for ours, theirs, (listing, _, known, _), rows in matches(table, listings, supplied=True):
        if not known or known.floor_column or moved_name(ours, heights, 0):
            continue  # the sensors of one storey may differ in height
        here, there = converted(heights.values, heights.unit, known.unit), known.values[rows]
        firsts = (k for k in _index(ours).values() if rows[k] >= 0 and here[k] == here[k])
        alike = [k for k in firsts if _is_same_thing(ours, k, theirs, rows[k], here[k], there[k])]
        limit = _SAME_HEIGHT * np.nanmax(np.abs(np.append(known.values, 0)))
        differing = (
            f"{ours.name} {ours.labels[k]!r} is at {_length(heights, k)} by {heights.origin}, but "
            f"at {_length(known, rows[k])} in {listing.source}"
            for k in alike
            if abs(here[k] - there[k]) > limit
        )
        texts += [next(differing, "")] if alike else []
    return texts


def _is_same_thing(ours: Column, row: int, theirs: Column, at: int, *heights: float) -> bool:
    headers, name = {key(ours.name), key(theirs.name)}, ours.keys[row]
    if (number := to_number(name)) is not None:  # it may count anything, or be the height itself
        return len(headers) == 1 and number not in heights and not headers & {"id", "name", "label"}
    storeys = sum(column.meaning.role is Role.FLOOR for column in (ours, theirs))
    is_storey = storeys + bool("name" in headers and re.match("storey|floor|level", name)) > 1
    return name == theirs.keys[at] and (len(headers) == 1 or is_storey)


def _index(column: Column) -> dict[str, int]:
    """The first row of each name."""
    index: dict[str, int] = {}
    for row, name in enumerate(column.keys):
        index.setdefault(name, row)
    index.pop("", None)
    return index


def _with_aliases(index: dict[str, int], listing: Listing, is_whole: bool) -> dict[str, int]:
    """Among storeys, "Storey 3" is also "3", and the highest of a whole building is its roof."""
    aliases = {}
    if is_whole and listing.heights:
        aliases["roof"] = int(np.argmax(listing.heights.values))
    for name, row in index.items():
        if found := re.fullmatch(r"(?:storey|floor|level)?(\d+)", name):
            aliases |= {word + found[1]: row for word in ("", "storey", "floor", "level")}
    return aliases | index


def _length(heights: Heights, row: int) -> str:
    return f"{heights.values[row]:.10g} {heights.unit or ''}".strip()
