"""Reading and writing at a large size and at ten times that: python -m benchmarks.files"""

import tempfile
from pathlib import Path

import numpy as np
import openpyxl
from scipy import sparse
from scipy.io import mmwrite

import jaxmodal as jm
from benchmarks.harness import print_table, race, use_one_core

ROWS, MODES = 2_000, 3


def calls_for(folder: Path, rows: int) -> dict:
    """A line of so many stations, in each kind of file."""
    folder.mkdir()
    z = np.arange(1.0, rows + 1)
    shapes = np.sin(np.outer(z / rows, np.pi * (np.arange(MODES) + 0.5)))
    header = ["height", *(f"mode_{k + 1}" for k in range(MODES))]

    def text(name: str, names: str, *columns: np.ndarray) -> Path:
        np.savetxt(folder / name, np.column_stack(columns), "%.9g", ",", header=names, comments="")
        return folder / name

    wide, nodes = text("wide.csv", ",".join(header), z, shapes), text("nodes.csv", "joint,z", z, z)
    modes = np.repeat(np.arange(MODES) + 1, rows)
    long = text("long.csv", "joint,mode,U1", np.tile(z, MODES), modes, shapes.T.ravel())
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet()
    for row in [header, *np.column_stack([z, shapes]).tolist()]:
        sheet.append(row)
    book.save(folder / "wide.xlsx")
    mmwrite(folder / "mass.mtx", sparse.diags_array(z))
    result = jm.expand(jm.Structure.uniform(rows), z[-3:], shapes[-3:], 0.01, "spline")
    return {
        "`numpy.loadtxt`, for scale": lambda: np.loadtxt(wide, delimiter=",", skiprows=1),
        "read CSV, a column per mode": lambda: jm.io.read_modes(wide),
        "read CSV, a row per joint and mode": lambda: jm.io.read_modes(long, nodes=nodes),
        "read .xlsx": lambda: jm.io.read_modes(folder / "wide.xlsx"),
        "read Matrix Market": lambda: jm.io.read_structure(folder / "mass.mtx"),
        "write UFF": lambda: jm.io.write_result(result, folder / "out.uff"),
        "read UFF": lambda: jm.io.read_modes(folder / "out.uff"),
    }


def main() -> None:
    use_one_core()
    with tempfile.TemporaryDirectory() as name:
        small, large = (calls_for(Path(name, str(n)), n) for n in (ROWS, 10 * ROWS))
        times = {x: [t.warm for t in race([small[x], large[x]], rounds=3)] for x in small}
    header = ["", f"{ROWS:,} stations (s)", f"{10 * ROWS:,} stations (s)", "ratio"]
    print_table(
        header, ([x, f"{a:.3f}", f"{b:.3f}", f"{b / a:.1f}"] for x, (a, b) in times.items())
    )


if __name__ == "__main__":
    main()
