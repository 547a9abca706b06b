"""Sizes far above real use. Larger input is refused before any work is done."""

import os
from contextlib import suppress
from pathlib import Path

from jaxmodal._errors import InputError

MAX_STATIONS = 100_001  # 100,000 floors and the base
MAX_FULL_MASS_STATIONS = 5_001
MAX_SENSORS = 2_000
MAX_MODES = 200
MAX_FILE_BYTES = 200_100_000  # which holds the largest full mass matrix, at 8 bytes a value
MAX_KERNEL_ENTRIES = 200_000_000  # modes x sensors x (sensors + stations); about 10 GB at work
MAX_MODEL_DOFS = 500_000
MAX_MODEL_ENTRIES = 50_000_000  # that are not zero, in one matrix
MAX_MATRIX_BYTES = 40 * MAX_MODEL_ENTRIES  # of a model's file: as text, an entry takes so many
MAX_MODEL_MODES = 512
MAX_BASIS_ENTRIES = 200_000_000  # degrees of freedom x (model modes + responses to sensors); 1.6 GB
MAX_PHYSICS_ROWS = 2_001  # of a dense stiffness, whose modes are found at every step
MAX_PHYSICS_SIZE = 2_000  # of z, and the number of cases

_COPIES = 2  # of a result, while it is put together
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_ALWAYS_FITS, _IF_UNKNOWN = 100e6, 256e9  # bytes


def check_fits(values: int, what: str, advice: str) -> None:
    """Refuse a result of so many numbers if the machine's whole memory could not hold it."""
    needed = 8 * _COPIES * values
    if needed > _ALWAYS_FITS and needed > (memory := _memory()):
        raise InputError(
            f"{what} would need {needed / 1e9:,.1f} GB, but this machine has "
            f"{memory / 1e9:,.1f} GB; {advice}"
        )


def _memory() -> float:
    limits = []
    with suppress(AttributeError, ValueError, OSError):  # Windows does not say
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    return min(limits, default=_IF_UNKNOWN)
