"""Solvers' listings, with a block per mode: ANSYS, Nastran, Abaqus, CalculiX, BModes."""

import math
import re
from typing import NamedTuple

from jaxmodal._errors import InputError
from jaxmodal.io._formats.cells import FORTRAN_NUMBER as NUMBER
from jaxmodal.io._formats.cells import Cell
from jaxmodal.io._formats.encoding import File
from jaxmodal.io._formats.grid import Grid, Row, check_cells


class _Dialect(NamedTuple):
    """How a solver's lines look. `title` holds a mode's number, and `case` what else differs."""

    solver: str
    title: str
    frequency: str
    header: str
    case: str = r"(?!)"
    titles_each_page: bool = False  # so a table without a title is of something else


_DIALECTS = (
    _Dialect(
        "Nastran",
        title=r"R E A L {3}E I G E N V E C T O R {3}N O \. *(\d+)",
        frequency=rf"CYCLES *= *({NUMBER})",
        header=r"POINT ID\.\s+TYPE\s+T1",
        case=r"SUBCASE +(\d+)\s*$",
        titles_each_page=True,
    ),
    _Dialect(
        "ANSYS",
        title=r"LOAD STEP= *\d+ +SUBSTEP= *(\d+)",
        frequency=rf"\bFREQ= *({NUMBER})",
        header=r"NODE\s+(?:U|ROT)[XYZ]",
        case=r"LOAD STEP= *(\d+)",
        titles_each_page=True,
    ),
    _Dialect(
        "BModes",
        title=r"-- Mode No\. *(\d+) +\(freq",
        frequency=rf"\(freq *= *({NUMBER})",
        header=r"span_loc\s",
    ),
    _Dialect(
        "Abaqus or CalculiX",
        title=r"E I G E N V A L U E {3,4}N U M B E R *(\d+)",
        frequency=r"(?!)",
        header=r"NODE\s+FOOT-\s+UR?[123]|displacements \(vx,vy,vz\)",
        case=r"S T E P +(\d+)",
    ),
)
_ROW = re.compile(r"(?:0(?=\s{4}))?\s*(\d[\d.]*)\s+(?:G\s+)?([-+.\d*].*)")
_EIGENVALUE = re.compile(r"EIGENVALUE = +(-?\d\.\d+E[+-]\d+)")
_NAME = re.compile(r"(?:\S+ (?=disp|slope))?\S+")
_NOT_COLUMNS = {"ID.", "TYPE", "FOOT-"}
_CALCULIX_COLUMNS = ["node", "ux", "uy", "uz"]


def read(file: File) -> list[Grid] | None:
    """A row per mode and node, or None if the text is not a solver's listing."""
    source, text = str(file.path), file.text.replace("\xa0", " ")
    if "C O M P L E X   E I G E N V E C T O R" in text:
        raise InputError(f"{source}: Nastran's complex eigenvectors are not read; export a table")
    for dialect in _DIALECTS:
        if re.search(dialect.title, text) and re.search(dialect.header, text):
            return [_grid(source, text, dialect)]
    return None


def _grid(source: str, text: str, dialect: _Dialect) -> Grid:
    records = _records(source, text, dialect)
    if not records:
        raise InputError(
            f"{source} looks like output of {dialect.solver}, but lists no mode's displacements"
        )
    names = dict.fromkeys(name for _, record in records for name in record)
    names = {name: None for name in names if name not in ("USUM", "RSUM")}
    if len({record["run"] for _, record in records}) == 1:
        del names["run"]
    check_cells(source, len(names) * len(records))
    rows = [Row(line, [record.get(name, "") for name in names]) for line, record in records]
    notes = [f"{source}: read as output of {dialect.solver}; only the modes' tables are used"]
    if local := re.search(r"RESULTS ARE IN (?!(?:THE )?GLOBAL)(.{1,60})", text):
        notes.append(f"{source}: the results are in {local[1].strip().lower()}, not converted")
    return Grid(source, "", [Row(0, list(names)), *rows], notes=tuple(notes))


def _records(source: str, text: str, dialect: _Dialect) -> list[tuple[int, dict[str, Cell]]]:
    """Each node's values in each mode, which may come in several tables, and its first line."""
    title, frequency, header, case = map(re.compile, dialect[1:5])
    tables, listed = _listed_frequencies(text), dict[str, str]()
    records: dict[tuple[str, ...], tuple[int, dict[str, Cell]]] = {}
    run = mode = hertz = ""
    names: list[str] = []
    has_rows = False
    for number, line in enumerate(text.split("\n"), start=1):
        listed = tables.get(number, listed)
        if names and (cells := _cells(line)):
            if len(cells) != len(names):
                raise InputError(
                    f"{source}, line {number}: expected a number for each of {', '.join(names)}"
                )
            block: dict[str, Cell] = {"run": run, "mode": mode}
            block["frequency"] = hertz or listed.get(mode, "")
            _, record = records.setdefault((run, mode, cells[0]), (number, block))
            for name, cell in zip(names, cells, strict=True):
                if record.setdefault(name, cell) != cell:
                    raise InputError(
                        f"{source}, line {number}: mode {mode} is listed again, with another "
                        f"{name}; keep one analysis in the file"
                    )
            has_rows = True
        elif line.strip() and not re.match(r"\s*\d+\s+[EHLMS]\s", line):  # Nastran's other points
            if has_rows and not header.match(line.strip()):
                names, has_rows = [], False
                mode = "" if dialect.titles_each_page else mode
            if number in tables or (
                not dialect.titles_each_page and _found(case, line, run) != run
            ):
                mode = ""  # another step has begun
            run, mode = _found(case, line, run), _found(title, line, mode)
            if found := _EIGENVALUE.search(line):  # some versions of Nastran print no CYCLES
                hertz = f"{math.sqrt(abs(float(found[1]))) / math.tau:.7g}"
            hertz = _found(frequency, line, hertz)
            if re.match(r"\s*TIME=", line):  # a static or transient step of ANSYS
                mode = ""
            if mode and header.match(line.strip()):
                names = _names(line)
    return list(records.values())


def _found(pattern: re.Pattern[str], line: str, otherwise: str) -> str:
    return found[1] if (found := pattern.search(line)) else otherwise


def _cells(line: str) -> list[str]:
    """A row's numbers. A damaged row gives only its first, and a line of words none."""
    if not (row := _ROW.fullmatch(line)):
        return []
    values = re.findall(NUMBER, row[2])
    if "".join(values) == "".join(row[2].split()):
        return [row[1], *values]
    return [row[1]] if line[0].isspace() else []  # a page of Nastran starts with 1 and its title


def _names(header: str) -> list[str]:
    if "(vx,vy,vz)" in header:
        return _CALCULIX_COLUMNS
    names = [name for name in _NAME.findall(header) if name not in _NOT_COLUMNS]
    return ["node" if name == "POINT" else name for name in names]


def _listed_frequencies(text: str) -> dict[int, dict[str, str]]:
    """Each step of Abaqus or CalculiX tabulates its modes' eigenvalues, in rad/s and in Hz.

    Returns:
        By the line on which such a table starts, the frequency of each mode.
    """
    tables, table = dict[int, dict[str, str]](), None
    for number, line in enumerate(text.split("\n"), start=1):
        if re.search("E I G E N V A L U E {3,4}O U T P U T", line):
            table = tables[number] = {}
        elif table is not None and len(row := line.split()) > 3:
            if row[0].isdecimal():
                table[row[0]] = row[3]
            elif re.search(r"\w \w \w \w \w", line):  # the next title
                table = None
    return tables
