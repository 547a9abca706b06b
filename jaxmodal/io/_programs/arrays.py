"""MATLAB and NumPy scripts: which variable is which, and which way round it lies."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from jaxmodal._structures.line import Structure
from jaxmodal._structures.pyoma import describes_scaled_modes
from jaxmodal._structures.stations import nearest_stations
from jaxmodal.io._formats.cells import text_of
from jaxmodal.io._formats.variables import HEIGHT_NAMES, INDEXED, MASS_NAMES, Variables, is_vector
from jaxmodal.io._tables.directions import label_of
from jaxmodal.io._tables.frequencies import measure_of, to_hertz
from jaxmodal.io._tables.headers import Meaning, Role, interpret
from jaxmodal.io._tables.table import Column, Table
from jaxmodal.io._words import fold, listed

# In order of preference: the paper's appendix, then our own results, then common names.
_SHAPES = ("Y_phys", "Phi_Mean", "mean", "shapes", "Phi", "modes", "mode_shapes", "Psi")
_NOISE = ("noise_std_phys", "noise", "Phi_std")
_SYMBOLS = {"f": "Hz", "f_id": "Hz", "f_exp": "Hz", "T": "s", "Tn": "s", "T_n": "s"}
_SHAPE_NAME = re.compile(r"(?:mod(?:e|al)_?)?shapes?|eig(?:en)?_?vec(?:tor)?s?")
_RECORD = re.compile(r"^acc|^vel|time|signal|record|^raw")  # measured in time, so no shapes


def stated_penalty(variables: Variables) -> float | None:
    """The `lambda` among the appendix's variables."""
    is_given = "Y_phys" in variables.arrays and np.size(variables.arrays.get("lambda", ())) == 1
    return float(variables.vector("lambda")[0]) if is_given else None


def arrays_table(
    variables: Variables,
    structure: Structure | None,
    shapes_from: object,
    noise_from: object,
    heights_from: object,
    rows: int | None,
) -> Table:
    """The variables as a table with a row per sensor. `rows` is given if the user has heights."""
    notes: list[str] = []
    variables = variables if shapes_from else _with_modes_joined(variables)
    name = str(shapes_from) if shapes_from else _shapes_name(variables, notes)
    heights = variables.find([str(heights_from), *HEIGHT_NAMES], is_vector)
    likely = rows or (heights and variables.get(heights).size) or None
    shapes = variables.matrix(name, "--shapes-from", likely)
    place = None
    if rows is None:
        place = _place_column(variables, name, shapes, heights_from, structure, notes)
        if place is None:
            columns = [Column.named(f"column {k + 1}", x.tolist()) for k, x in enumerate(shapes.T)]
            return Table(variables.source, columns, range(1, len(shapes) + 1), has_header=False)
        rows = len(place.cells)
    if rows not in shapes.shape:
        raise variables.error(f"{name} has neither a row nor a column for each of {rows} heights")
    is_turned = len(shapes) != rows
    if is_turned and 1 not in shapes.shape:
        notes.append(f"{variables.source}: {name} is read with a row per mode")
    shapes = shapes.T if is_turned else shapes

    parts = {"value": (name, shapes)}
    is_result = name in ("Phi_Mean", "mean")
    if noise := noise_from or (None if is_result else variables.find(_NOISE)):
        parts["std"] = str(noise), _noise(variables, str(noise), shapes.shape, is_turned)
        is_pyoma = not noise_from and fold(str(noise)).endswith("phi_std")
        if is_pyoma and not describes_scaled_modes(parts["std"][1], shapes):
            del parts["std"]
            notes.append(
                f"{variables.source}: {noise} is not used as the noise: that of pyOMA2 depends on "
                "the record's unit. If it is a standard deviation, name it with --noise-from"
            )
    numbers = range(1, shapes.shape[1] + 1)
    stored = variables.arrays.get("mode_numbers")
    if stored is not None and not shapes_from and np.size(stored) == len(numbers):
        numbers = _mode_numbers(variables)  # type: ignore[assignment]
    columns = [
        Column(label, values[:, k].tolist(), Meaning(Role.SHAPE, mode=n, part=part))
        for part, (label, values) in parts.items()
        for k, n in enumerate(numbers)
    ]
    columns += _frequencies(variables, name, numbers, rows, notes) + _directions(variables, rows)
    columns += [place] if place else []
    return Table(variables.source, columns, range(1, rows + 1), notes=notes)


def _shapes_name(variables: Variables, notes: list[str]) -> str:
    variables.check_read(_SHAPES)
    matrices = [
        name
        for name, array in variables.arrays.items()
        if not is_vector(array) and fold(name) not in (*map(fold, MASS_NAMES), "k")
    ]
    named = [x for x in matrices if _SHAPE_NAME.fullmatch(fold(x.rpartition(".")[2]))]
    name = (
        variables.find(_SHAPES[:1])
        or variables.find(_SHAPES, lambda x: not is_vector(x))
        or (named[0] if len(named) == 1 else None)
        or variables.find(_SHAPES, lambda x: np.prod(x.shape) > 1)
        or variables.sole
    )
    if name is None and len(matrices) == 1 and not _RECORD.search(fold(matrices[0])):
        name = matrices[0]
        notes.append(f"{variables.source}: {name} is taken for the shapes, as the only matrix")
    if name is None:
        raise variables.error("no variable is called Y_phys or Phi; name one with --shapes-from")
    return name


def _with_modes_joined(variables: Variables) -> Variables:
    """Vectors called phi1, phi2, ... as one matrix."""
    found = {
        meaning.mode: name
        for name, array in variables.arrays.items()
        if (meaning := interpret(name)) == Meaning(Role.SHAPE, mode=meaning.mode or 0)
        and isinstance(array, np.ndarray)
        and is_vector(array)
    }
    numbers = sorted(filter(None, found))
    vectors = [variables.arrays[found[number]].ravel() for number in numbers]
    if len({x.size for x in vectors}) != 1 or variables.find(_SHAPES):
        return variables
    joined = {"phi": np.column_stack(vectors), "mode_numbers": np.array(numbers)}
    return replace(variables, arrays=variables.arrays | joined)


def _frequencies(
    variables: Variables, shapes: str, numbers: Sequence[int], rows: int, notes: list[str]
) -> list[Column]:
    """From the variable that has a frequency or period for each mode, if all such agree."""
    found = []
    for name, array in variables.arrays.items():
        word = name.rpartition(".")[2]
        measure = _SYMBOLS.get(word) or measure_of(re.sub(r"(?i)exp$|_?meas$|_id$", "", word))
        if not measure or not isinstance(array, np.ndarray) or np.iscomplexobj(array):
            continue
        # As `phi(2,:,:)` is a part of the shapes, `wn(2,:)` is one of their frequencies.
        if array.size != len(numbers) and (part := INDEXED.fullmatch(shapes)):
            spans, sizes = part[2].split(","), variables.get(part[1]).shape
            for axis in (k for k in range(len(sizes)) if sizes[:k] + sizes[k + 1 :] == array.shape):
                name = f"{name}({','.join(spans[:axis] + spans[axis + 1 :])})"
                array = variables.get(name)
                break
        if array.size == len(numbers) and is_vector(array):
            found.append((name, measure, array.astype(float).ravel().tolist()))
    # Those in the shapes' own struct come first. Another struct is another test or a model.
    struct = shapes.rpartition(".")[0]
    own = [x for x in found if x[0].rpartition(".")[0] == struct]
    found = own or [x for x in found if not struct or "." not in x[0]]
    found = [x for x in found if x[1] == "Hz"] or found
    hertz = [[to_hertz(value, measure) for value in values] for _, measure, values in found]
    if found and not np.allclose(hertz, hertz[0], rtol=1e-3, equal_nan=True):
        notes.append(
            f"{variables.source}: {listed(x[0] for x in found)} differ, so none is used; "
            "give --frequencies"
        )
        return []
    return [
        Column(name, [value] * rows, Meaning(Role.FREQUENCY, measure, number))
        for name, measure, values in found[:1]
        for number, value in zip(numbers, values, strict=True)
    ]


def _directions(variables: Variables, rows: int) -> list[Column]:
    """A variable with the direction of each sensor: in words, letters, numbers or unit vectors."""
    columns = []
    for name in (*variables.arrays, *variables.unread):
        if _meaning(name).role is not Role.DIRECTION:
            continue
        array, cells = variables.arrays.get(name), variables.words.get(name, [])
        if isinstance(array, np.ndarray) and not np.iscomplexobj(array):
            is_vectors = array.shape == (rows, 3) and rows > 1 and np.isfinite(array).all()
            cells = list(map(label_of, array)) if is_vectors else array.ravel().tolist()
        elif len(cells) == 1 and re.fullmatch(f"(?i)[xyz]{{{rows}}}", cells[0]):
            cells = list(cells[0])
        if len(cells) == rows:
            columns.append(Column(name, [text_of(x).strip() for x in cells], _meaning(name)))
        elif len(cells) != 1 and name != "dir":  # one holds for all, and `dir` may list a folder
            raise variables.error(
                f"{name} is not a list of {rows} directions; save it as a cell array of text or "
                "as numbers, or rename it"
            )
    return columns


def _meaning(name: str) -> Meaning:
    return interpret(name.rpartition(".")[2])


def _place_column(
    variables: Variables,
    name: str,
    shapes: np.ndarray,
    heights_from: object,
    structure: Structure | None,
    notes: list[str],
) -> Column | None:
    """The sensors' heights or floors, or None if they are the first column of the shapes."""
    found = str(heights_from) if heights_from else None
    if name == "Y_phys" and "obs_floors" in variables.arrays:
        found = found or "obs_floors"
    usual = (
        ("heights",) if name in ("Phi_Mean", "mean") else ("obs_floors", *HEIGHT_NAMES, "floors")
    )
    found = found or variables.find(usual, lambda x: is_vector(x) and x.size in shapes.shape)
    if (
        found
        and not heights_from
        and fold(found) == "x"
        and len(set(variables.vector(found))) == 1 < len(shapes)
    ):
        found = None  # in plan
    if found:
        is_index = re.search("floor|store?y|stories|dof", fold(found))
        role = Role.FLOOR_INDEX if is_index else Role.ELEVATION
        return Column(found, variables.vector(found).tolist(), Meaning(role))
    if len(variables.arrays) == 1 and shapes.shape[1] > 1 and not shapes[:, 0].imag.any():
        first = shapes[:, 0].real
        if structure is not None and nearest_stations(structure.heights, first)[1].all():
            return None
    if structure is not None:
        for size in shapes.shape:
            for heights in (structure.heights, structure.heights[~structure.fixed]):
                if len(heights) == size:
                    notes.append(f"{variables.source}: {name} is taken to list the stations upward")
                    return Column("the stations", heights.tolist(), Meaning(Role.ELEVATION))
    raise variables.error(
        f"the heights of {name}'s rows are not known; name their variable with --heights-from, "
        "or give them with --heights"
    )


def _noise(variables: Variables, name: str, shape: tuple[int, ...], is_turned: bool) -> np.ndarray:
    values = variables.matrix(name, "--noise-from")
    if values.size == shape[1] and 1 in values.shape:
        values = values.reshape(1, -1)
    elif is_turned:
        values = values.T
    if values.shape not in (shape, (1, 1), (1, shape[1])):
        raise variables.error(f"{name} must be one number, one per mode, or one per value")
    return np.broadcast_to(values, shape)


def _mode_numbers(variables: Variables) -> list[int]:
    numbers = variables.vector("mode_numbers")
    if (
        (numbers % 1).any()
        or len(set(numbers)) < len(numbers)
        or not 0 <= numbers.min() <= numbers.max() < 1e9
    ):
        raise variables.error("mode_numbers must be different whole numbers")
    return [int(number) for number in numbers]
