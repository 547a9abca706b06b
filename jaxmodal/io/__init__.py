"""Files in and out. Nothing here imports JAX."""

from jaxmodal.io._loaded import Modes
from jaxmodal.io._modes import read_modes
from jaxmodal.io._results import read_result, write_result
from jaxmodal.io._stations import read_structure

__all__ = ["Modes", "read_modes", "read_result", "read_structure", "write_result"]
