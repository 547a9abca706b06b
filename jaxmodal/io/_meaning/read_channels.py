"""The modes of a building: the readings of horizontal channels, anywhere in its plan."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Float, Inexact
from numpy.typing import ArrayLike

from jaxmodal._errors import InputError, as_numbers, check_count
from jaxmodal._limits import MAX_SENSORS
from jaxmodal._results.summary import counted
from jaxmodal._structures.building import Building
from jaxmodal._structures.channels import Channels
from jaxmodal._structures.line import Structure
from jaxmodal.io._meaning import join
from jaxmodal.io._meaning.heights import Context, node_tables
from jaxmodal.io._meaning.inferences import peak
from jaxmodal.io._meaning.loaded import ChannelModes, FilePath
from jaxmodal.io._meaning.motion import moving_lines
from jaxmodal.io._meaning.readings import readings_of
from jaxmodal.io._meaning.sensors import Measured, in_space
from jaxmodal.io._meaning.shapes import Choices, Shapes, open_shapes
from jaxmodal.io._notes import Doubt, doubts_in, told
from jaxmodal.io._tables.directions import Frame, Pointing
from jaxmodal.io._tables.headers import NAMING, PLACING, Role
from jaxmodal.io._tables.table import names
from jaxmodal.io._words import firsts, fold, listed

_MAINLY_VERTICAL = 5  # how much more than sideways such a mode moves upward
# In radii of gyration. The corners of a uniform rectangle are at 1.73.
_FARTHEST, _CLOSEST = 2.1, 0.15
_BEYOND_PLAN = 0.6  # of a side, from the middle


def read_channels(
    path: FilePath,
    structure: Building,
    *,
    nodes: FilePath | None = None,
    modes: Sequence[int] | None = None,
    sensors: ArrayLike | None = None,
    where: Mapping[str, object] | None = None,
    sheet: str | int | None = None,
    shapes_from: str | Sequence[str | int] | None = None,
    noise_from: str | Sequence[str | int] | None = None,
    heights_from: str | int | None = None,
    heights: ArrayLike | None = None,
    axis: str | None = None,
    decimal: str | None = None,
) -> ChannelModes:
    """Read a building's modes from a table of height, x, y, direction, mode_1, mode_2, ...

    The result has `channels`, `shapes`, `noise`, `mode_numbers`, `frequencies`, `notes` and a
    `summary`. The files and the other options are as for `read_modes`.

    Args:
        structure: The building. Lengths are converted to the unit of its file.
        nodes: A table that places named channels or joints, or pyOMA2's workbook of a geometry.
            If `path` holds only shapes, this lists their channels in order.
        axis: Which of the file's axes is the height, if not "z".
    """
    if not isinstance(structure, Building):
        raise InputError(f"expected a jaxmodal.Building, not {type(structure).__name__}")
    frame = Frame.up_along(axis)
    given = None if heights is None else as_numbers("heights", heights).ravel()
    choices = Choices(where, sheet, shapes_from, noise_from, decimal, heights_from)
    shapes, context = _open(path, choices, structure.line, frame, nodes, given)
    table = shapes.table
    for column in table.having(Role.UNKNOWN):
        if fold(column.name) in ("sign", "polarity") and len(set(column.labels)) > 1:
            raise table.error(
                f"{column.name} may or may not be in the shapes already; remove it and, if it is "
                "not, put it in the direction, as in -Y"
            )
    if frame.up != "z":
        table.note(f"the results' x and y are this file's {' and '.join(frame.plan)}")
    places = join.locate(table, context, structure, shapes.heights_from, shapes.at_heights(given))
    levels = places.heights.values
    points = np.column_stack([levels, places.plan])
    found = in_space(shapes, places.pointings, points, places.plan_unit).at_levels(levels, sensors)
    found, channels, stated, vertical = _in_plan(found, places, structure, frame)
    origins = {
        "heights": places.heights.origin,
        "plan": places.plan_origin,
        "directions": not shapes.by_column and names(table.having(Role.DIRECTION)[:1]),
    }
    read, summary = found.chosen(found.kept_modes(modes, vertical), None, origins)
    table.note_idle(nodes=context.nodes and not places.uses_nodes)
    own = channels[:stated]
    signs = [*_about_places(structure, own), *_about_scales(own, read.shapes[:stated])]
    doubts = doubts_in(told([*table.notes, *(Doubt(f"{table.source}: {x}") for x in signs)]))
    return ChannelModes(channels, *read, tuple(dict.fromkeys(table.notes)), summary, doubts)


def has_several_directions(path: Path, axis: str | None, **options: Any) -> bool:
    """Whether a file's shapes move several ways in plan. One that cannot be read does not."""
    frame, choices = Frame.up_along(axis), Choices(*(options.get(x) for x in Choices._fields))
    try:
        shapes, context = _open(path, choices, None, frame, options["nodes"], options["heights"])
        if shapes.by_column:
            lines = moving_lines(readings_of(shapes, None))
            return shapes.direction is None and set(frame.plan) <= set(lines)
        pointings = set(join.pointings_of(shapes.table, context)[0] or ())
    except InputError:
        return False
    in_plan = {x.line for x in pointings if frame.angle(x) is not None or x.line == f"r{frame.up}"}
    return len(in_plan) > 1


def read_places(path: Path, building: Building) -> tuple[Channels, list[str]]:
    """The channels of a table that need not have any shapes, and the notes on it."""
    table = join.with_layout(node_tables(path, None)[0])
    places = join.locate(table, Context(building.line, "z", True), building)
    rows = np.arange(len(table.lines))
    pointings = places.pointings or [Pointing("")] * len(rows)
    angles = join.plan_angles(table, pointings, rows, Frame.up_along("z"))
    # A table with a row per mode lists each channel many times.
    marks = np.nan_to_num(np.column_stack([places.heights.values, places.plan, angles]), nan=np.inf)
    kept = np.flatnonzero(~np.isnan(angles) & (firsts(map(tuple, marks.tolist())) == rows))
    if len(kept) < len(rows):
        table.note(f"left out {counted(len(rows) - len(kept), 'row')}: repeated, or not in plan")
    found = join.channels_at(table, places, kept, angles[kept], building)
    return found, [*table.notes, *_about_places(building, found)]


def _open(
    path: FilePath,
    choices: Choices,
    line: Structure | None,
    frame: Frame,
    nodes: FilePath | None,
    heights: ArrayLike | None,
) -> tuple[Shapes, Context]:
    """Shapes that have no places or names are those of a list of channels, in its order."""
    lists = list(map(join.with_layout, node_tables(nodes, choices.decimal)))
    listing = next((x for x in lists if x.having(Role.DIRECTION)), None)
    count = np.size(heights) if heights is not None else len(listing.lines) if listing else None
    shapes = open_shapes(path, choices, line, count, with_meanings=join.with_layout)
    table = shapes.table
    if listing and not table.having(*PLACING, *NAMING, Role.FLOOR_INDEX):
        order = shapes.in_turn(len(listing.lines), f"channels in {listing.source}")
        table.note(f"its rows are taken to be the channels of {listing.source}, in that order")
        lent = listing.taken(order.tolist()).having(*PLACING, Role.DIRECTION, Role.UNKNOWN)
        table.notes.extend(listing.notes)
        table, lists = replace(table, columns=table.columns + lent, has_header=True), []
    return shapes._replace(table=table), Context(line, frame.up, True, lists, shapes.others)


def _in_plan(
    found: Measured, places: join.Places, building: Building, frame: Frame
) -> tuple[Measured, Channels, int, set[int]]:
    """A floor's rotation becomes the reading of one more channel, beside one that it has.

    Returns:
        The readings, their channels, how many of those are the file's own, and the vertical modes.
    """
    table, lines, heights = found.table, found.lines, places.heights.values[found.rows]
    angles = join.plan_angles(table, found.pointings, found.rows, frame)
    is_sway = ~np.isnan(angles)
    if not is_sway.any():
        raise table.error(f"no channel is horizontal; if {frame.up} is not up, give --axis")
    check_count(f"{table.source}: the number of channels", int(is_sway.sum()), most=MAX_SENSORS)
    is_twist = (lines == f"r{frame.up}") & np.isin(heights, heights[is_sway])
    sways, twists = found.only(is_sway), found.only(is_twist)
    own = channels = join.channels_at(table, places, sways.rows, angles[is_sway], building)
    if is_twist.any():
        pairs = zip(heights[is_twist], twists.rows, strict=True)
        partners = [int(np.argmax(1 * (own.height == z) + (sways.rows == k))) for z, k in pairs]
        extra, gains = _beside(building, own[partners])
        table.note(f"each rotation becomes a channel, {building.radius:.4g} to the side of another")
        channels, sways = own.joined(extra), sways.only(np.append(np.arange(len(own)), partners))
        # One figure for both, or a percentage, is no noise in radians.
        new = slice(len(own), None)
        is_own = (twists.std != sways.std[new]) & ~(twists.is_share | sways.is_share[new])
        twists = twists.scaled(gains * [x.sign for x in twists.pointings])
        sways.values[new] += twists.values
        sways.std[new] = np.hypot(sways.std[new], np.nan_to_num(is_own * twists.std))
    if (others := lines[~is_sway & ~is_twist]).size:
        table.note(f"left out the channels along {listed(sorted(set(others)))}: not in plan")
    upward = peak(found.values[lines == frame.up], axis=0)
    is_vertical = upward > _MAINLY_VERTICAL * peak(sways.values, axis=0)
    if vertical := np.array(found.numbers)[is_vertical].tolist():
        table.note(f"mode {listed(vertical)} is vertical, and is read only with --modes")
    return sways, channels, len(own), set(vertical)


def _beside(
    building: Building, partners: Channels
) -> tuple[Channels, Float[np.ndarray, "channels"]]:
    """Channels parallel to these, a radius of gyration inward; and the lever arm that they gain."""
    cos, sin, arm = partners.weights.T
    x, y = building.centres_at(partners.height).T
    gain = np.where(arm - (x * sin - y * cos) > 0.01 * building.radius, -1, 1) * building.radius
    moved = partners.x + gain * sin, partners.y - gain * cos
    return Channels(partners.height, *moved, partners.angle), gain


def _about_places(building: Building, channels: Channels) -> Iterator[str]:
    """Channels far outside the floors, or huddled on them, point to another origin or unit."""
    radii = np.sqrt(building.inertia[building.mass > 0] / building.mass[building.mass > 0])
    points = np.column_stack([channels.x, channels.y])
    distances = np.linalg.norm(points - building.centres_at(channels.height), axis=1)
    size = f"the floors' radius of gyration is {building.radius:.4g}"
    is_outside = distances > _FARTHEST * radii.max()
    if building.outline is not None:
        floors = np.searchsorted(building.heights, channels.height).clip(max=len(building.mass) - 1)
        plans = building.floor_corners[floors]
        middle, sides = (plans.min(axis=1) + plans.max(axis=1)) / 2, np.ptp(plans, axis=1)
        is_outside |= (np.abs(points - middle) > _BEYOND_PLAN * sides).any(axis=1)
    if is_outside.any():
        k = np.argmax(is_outside * distances)
        yield (
            f"the channel at {channels.names[k]} lies outside the floors: it is {distances[k]:.4g} "
            f"from the centre of mass, and {size}. Give both one origin (--centre X,Y places the "
            "floors) and one unit, and check the unit of the inertia"
        )
        return
    spread = max(np.ptp(points[channels.height == z], axis=0).max() for z in set(channels.height))
    if 0 < spread < _CLOSEST * building.radius:
        yield (
            f"the channels of a floor are within {spread:.4g} of each other, but {size}. Give "
            "both one unit, and check the unit of the inertia"
        )


def _about_scales(
    channels: Channels, shapes: Inexact[np.ndarray, "channels modes"]
) -> Iterator[str]:
    """If every mode peaks at 1 along every direction, each direction was identified alone."""
    lines = channels.angle % 180
    peaks = [peak(shapes[lines == line], axis=0) for line in set(lines)]
    if len(peaks) > 1 and np.allclose(peaks, 1, rtol=0, atol=1e-6):
        yield (
            "every mode has a peak of 1 in each direction, so each direction seems to have modes "
            "of its own under the same numbers, and they were wrongly joined. Give each mode its "
            "own number, or expand a direction at a time with --direction"
        )
