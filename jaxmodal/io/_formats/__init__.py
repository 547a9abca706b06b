"""A module per kind of file, imported on first use.

One that reads has `read(path)`, which returns grids, tables or variables. One that writes has
`write(output, file)` and `HOLDS_BATCHES`.
"""

from importlib import import_module
from pathlib import Path
from types import ModuleType

READERS = {
    "workbook": (".xlsx", ".xlsm", ".xltx", ".xls", ".xlsb", ".ods", ".numbers"),
    "uff": (".uff", ".unv"),
    "matlab": (".mat",),
    "numpy": (".npy", ".npz"),
    "json": (".json",),
    "matrix_market": (".mtx", ".mm"),
}
WRITERS = {
    "csv": (".csv",),
    "json": (".json",),
    "numpy": (".npz",),
    "matlab": (".mat",),
    "uff": (".uff", ".unv"),
    "html": (".html", ".htm"),
}


def module_for(path: Path, formats: dict[str, tuple[str, ...]]) -> ModuleType | None:
    for module, extensions in formats.items():
        if path.suffix.lower() in extensions:
            return import_module(f"{__name__}.{module}")
    return None
