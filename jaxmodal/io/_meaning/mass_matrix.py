"""A mass vector or matrix: which variable it is, and the heights of its rows."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jaxmodal._errors import InputError, check_count
from jaxmodal._limits import MAX_FULL_MASS_STATIONS, MAX_STATIONS
from jaxmodal._structures.line import FIXED_STATIONS, Mass
from jaxmodal.io._formats.variables import HEIGHT_NAMES, MASS_NAMES, Variables, dense, is_vector
from jaxmodal.io._meaning.heights import Context, unplaced
from jaxmodal.io._meaning.loaded import Heights, LoadedStructure, built_structure
from jaxmodal.io._meaning.names import look_up
from jaxmodal.io._meaning.stated import stated_heights
from jaxmodal.io._notes import summary
from jaxmodal.io._tables.directions import DIRECTIONS
from jaxmodal.io._tables.table import Column, Table


class MassArray(NamedTuple):
    """A mass vector or matrix, with the heights of the stations if the file has them."""

    source: str
    mass: Mass
    notes: list[str]
    heights: Float[np.ndarray, "stations"] | None = None
    is_appendix: bool = False
    name: str = "the matrix"
    nodes: list[float] | None = None  # the node of each row, if the file says


def has_structure(variables: Variables) -> bool:
    """Whether a mass, or the appendix's number of floors, is among the variables."""
    return bool(variables.find(MASS_NAMES)) or {"Y_phys", "N"} <= variables.arrays.keys()


def mass_array(variables: Variables, mass_from: object, direction: str | None) -> MassArray | Table:
    """The mass in a file of variables. Two bare columns are heights and masses."""
    if variables.freedoms is not None:
        return _mass_along(variables, variables.freedoms, direction)
    if not mass_from:
        variables.check_read(MASS_NAMES)
    name = str(mass_from) if mass_from else variables.find(MASS_NAMES) or variables.sole
    is_appendix = "Y_phys" in variables.arrays
    if is_appendix and not mass_from and name not in MASS_NAMES and "N" in variables.arrays:
        floors = variables.vector("N")
        if len(floors) != 1 or floors[0] % 1:
            raise variables.error("N must be the number of floors")
        check_count(f"{variables.source}: N", int(floors[0]), most=MAX_STATIONS - 1)
        notes = [f"{variables.source}: there is no M, so all floors have the same mass"]
        return MassArray(variables.source, np.ones(int(floors[0])), notes, None, True, "'N'")
    if name is None:
        raise variables.error("no variable is called M or mass; name the mass with --mass-from")
    values = variables.get(name)
    if values.ndim == 2 and values.shape[0] > values.shape[1] == 2:
        columns = [Column.named("", x.tolist()) for x in variables.matrix(name, "--mass-from").T]
        return Table(variables.source, columns, range(1, values.shape[0] + 1), has_header=False)
    array = whole_matrix(variables.source, values, [])._replace(name=repr(name))
    sizes = range(len(array.mass), len(array.mass) + 3)
    heights = variables.find(HEIGHT_NAMES[1:], lambda x: is_vector(x) and max(x.shape) in sizes)
    if heights and not is_appendix:
        array.notes.append(f"{variables.source}: {heights} is read as the stations' heights")
        return array._replace(heights=variables.vector(heights))
    return array._replace(is_appendix=is_appendix)


def _mass_along(variables: Variables, freedoms: np.ndarray, direction: str | None) -> MassArray:
    """The part of a solver's matrix for one direction. None is needed where all are the same."""
    source, (nodes, numbers) = variables.source, freedoms.T
    matrix = variables.get(variables.find(MASS_NAMES) or "M")
    parts = {
        name: rows
        for number, name in enumerate(DIRECTIONS, start=1)
        if (rows := np.flatnonzero((numbers == number) & (nodes > 0))).size
    }
    offered = [d for d in parts if d == direction] or [d for d in parts if len(d) == 1]
    masses = [whole_matrix(source, matrix[parts[d]][:, parts[d]], []) for d in offered]
    if not masses or any(not np.array_equal(x.mass, masses[0].mass) for x in masses):
        raise InputError(
            f"{source}: the mass differs along {', '.join(parts)}; choose one with --direction"
        )
    is_plain = len(parts) == 1 and direction in (None, offered[0])
    notes = [] if is_plain else [f"{source}: the mass along {offered[0]} is used"]
    return masses[0]._replace(notes=notes, nodes=nodes[parts[offered[0]]].astype(float).tolist())


def whole_matrix(source: str, values: Any, notes: list[str]) -> MassArray:
    """A dense mass. A diagonal stays a vector, and one stored triangle is mirrored."""
    shape = values.shape
    is_square = len(shape) == 2 and shape[0] == shape[1] > 1
    if np.iscomplexobj(values) or not (is_square or is_vector(values)):
        raise InputError(f"{source}: the mass must be a real vector or square matrix, not {shape}")
    check_count(f"{source}: the size of the mass", max(shape, default=1), most=MAX_STATIONS)
    if not is_square:
        return MassArray(source, dense(source, values).ravel(), notes)
    stored = values.count_nonzero() if hasattr(values, "toarray") else np.count_nonzero(values)
    if stored == np.count_nonzero(values.diagonal()):
        return MassArray(source, np.array(values.diagonal(), dtype=float), notes)
    check_count(f"{source}: the size of a full mass matrix", shape[0], most=MAX_FULL_MASS_STATIONS)
    mass = np.asarray(values.toarray() if hasattr(values, "toarray") else values, dtype=float)
    for half, other in (
        (np.tril(mass, -1), np.triu(mass, 1)),
        (np.triu(mass, 1), np.tril(mass, -1)),
    ):
        # One stray entry is a mistake, not a triangle.
        if not other.any() and np.count_nonzero(half) >= (shape[0] - 1) / 2 + 1:
            notes.append(f"{source}: only one triangle of the mass is stored, and is mirrored")
            return MassArray(source, mass + half.T, notes)
    return MassArray(source, mass, notes)


def as_matrix(table: Table) -> MassArray | None:
    """A square of numbers, or a single column of them, with no header."""
    size = len(table.lines)
    if table.has_header or not (len(table.columns) == 1 or 2 < len(table.columns) == size):
        return None
    values = np.column_stack([table.reals(column) for column in table.columns])
    return whole_matrix(table.source, values, table.notes)


def array_heights(array: MassArray, context: Context) -> Heights | None:
    """The heights of a matrix's rows: by their nodes if it names them, or else in order."""
    if not context.nodes:
        return None if array.heights is None else Heights(array.heights, origin="its own variable")
    if array.nodes is not None:
        columns, lines = [Column.named("node", array.nodes)], [1] * len(array.nodes)
        rows = Table(array.source, columns, lines, notes=array.notes)
        if found := look_up(rows, context.supplied, supplied=True):
            return found
        raise unplaced(rows)
    for table in context.nodes:
        if found := stated_heights(table, context.axis):
            array.notes.extend(table.notes)
            return found._replace(origin=f"{found.origin} of {table.source}", from_nodes=True)
    raise unplaced(context.nodes[0])


def from_array(
    array: MassArray, supports: str, places: Heights | None, roof_first: bool
) -> LoadedStructure:
    """A mass vector or matrix, over all the stations or over those that are free."""
    source, mass, notes = array.source, array.mass, array.notes
    fixed = FIXED_STATIONS[supports]
    heights = np.arange(len(mass) + len(fixed), dtype=float) if places is None else places.values
    if places is None and not array.is_appendix:
        notes.append(
            f"{source}: there are no heights, so the stations are floors 0 to {heights[-1]:g}; "
            "--nodes gives heights"
        )
    is_downward = len(heights) > 1 and (np.diff(heights) < 0).all()
    is_mixed = len(heights) == len(mass) and not is_downward and (np.diff(heights) <= 0).any()
    if places is not None and (array.nodes is not None or (places.from_nodes and is_mixed)):
        heights, mass = _by_height(heights, mass)
        if len(heights) < len(array.mass):
            notes.append(f"{source}: nodes at one height are one station, with all their mass")
    elif is_downward or roof_first:
        notes.append(f"{source}: its rows are taken to run downward, from the roof")
        heights, mass = heights[::-1] if is_downward else heights, np.flip(mass)
    elif (
        not array.is_appendix and array.heights is None and not np.array_equal(mass, np.flip(mass))
    ):
        notes.append(
            f"{source}: its rows are assumed to be in order from the base up to the roof; if the "
            "roof comes first, as with the default numberer of OpenSees, add --roof-first"
        )
    if places is not None and fixed and heights[0] > 0 and len(heights) < len(mass) + len(fixed):
        notes.append(f"{source}: no height is 0, so a fixed base is added at 0")
        if len(heights) == len(mass):
            mass = np.pad(mass, (1, 0))
        heights = np.append(0.0, heights)
    structure = built_structure(source, heights, mass, supports, places.unit if places else None)
    origin = places.origin if places else "the order of the rows"
    structure.summary = summary(source, {"heights": origin, "mass": array.name})
    return structure


def _by_height(heights: np.ndarray, mass: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct heights, and the mass if the nodes at each move together."""
    distinct, station = np.unique(heights, return_inverse=True)
    summed = np.zeros((len(distinct),) * mass.ndim)
    np.add.at(summed, np.ix_(*[station] * mass.ndim), mass)
    return distinct, summed
