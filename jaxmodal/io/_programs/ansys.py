"""The .mapping of ANSYS's HBMAT, whose first header is two words."""

from jaxmodal.io._formats.encoding import File
from jaxmodal.io._tables.table import Table, table_of


def read(file: File) -> list[Table] | None:
    lines = enumerate(file.text.split("\n"), start=1)
    rows = [(number, line.split()) for number, line in lines if line.strip()][1:]
    if {len(cells) for _, cells in rows} != {3}:
        return None
    return [table_of(str(file.path), ("Matrix Eqn", "Node", "DOF"), rows)]
