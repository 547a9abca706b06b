"""Files in and out. Nothing here imports JAX.

`_open` knows a file by its content. Data then pass through `_formats` (bytes to cells or arrays),
`_tables` (cells to named columns) and `_meaning` (columns to modes and structures). The habits of
each program are in `_programs`. `_writers` go the other way.
"""

from typing import TYPE_CHECKING as _TYPE_CHECKING

import lazy_loader as _lazy

from jaxmodal.io._meaning.loaded import Modes
from jaxmodal.io._meaning.read_building import read_building
from jaxmodal.io._meaning.read_channels import read_channels
from jaxmodal.io._meaning.read_modes import read_modes
from jaxmodal.io._meaning.read_result import read_result
from jaxmodal.io._meaning.read_structure import read_structure
from jaxmodal.io._records.read_records import Records, read_records
from jaxmodal.io._writers.write_result import write_drift, write_result

if _TYPE_CHECKING:
    from jaxmodal.io._meaning.read_dof_modes import read_dof_modes
    from jaxmodal.io._meaning.read_model import read_model

# These two need SciPy, which is slow to import.
__getattr__, *_ = _lazy.attach(
    __name__, submod_attrs={f"_meaning.{x}": [x] for x in ("read_dof_modes", "read_model")}
)

__all__ = [
    "Modes",
    "Records",
    "read_building",
    "read_channels",
    "read_dof_modes",
    "read_model",
    "read_modes",
    "read_records",
    "read_result",
    "read_structure",
    "write_drift",
    "write_result",
]
