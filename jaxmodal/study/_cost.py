"""How a study is cut into chunks, and what it will take, known before anything is allocated."""

import os
import shutil
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxmodal._compute.chunks import chunk_size
from jaxmodal._errors import InputError
from jaxmodal.study._parse import Entry
from jaxmodal.study._plan import Combination, Plan
from jaxmodal.study._record import PAPER_NAMES, blank_record
from jaxmodal.study._store import chunks_in

_LARGEST_OWN_CHUNK = 256  # own code may be slow, and an exception loses its chunk
_VALUES_PER_CHUNK = 4_000_000  # of the expanded shapes, which a worker holds a few copies of
_MOST_VALUES_PER_CHUNK = 16 * _VALUES_PER_CHUNK  # whatever `chunk_size` asks for
_BYTES_PER_FILE = 4096  # headers, and on average half a block
_COLUMNS_IN_MEMORY = 5  # while the summary is made


class Cost(NamedTuple):
    """Of the part of a study that is not yet in its folder. Sizes are in bytes."""

    fits: int
    files: int
    disk: int
    memory: int


def chunk_length(plan: Plan, combination: Combination) -> int:
    """How many realisations a worker takes at once."""
    truth = plan.truths[combination.truth]
    values = truth.shapes.size
    if wanted := plan.settings.chunk_size:
        return min(wanted, max(1, _MOST_VALUES_PER_CHUNK // values))
    is_own = "method" in plan.entries[combination.entry].pieces or plan.scores
    largest = min(truth.largest_chunk, _LARGEST_OWN_CHUNK) if is_own else truth.largest_chunk
    return chunk_size(_VALUES_PER_CHUNK, values, largest)


def estimate(plan: Plan, folder: Path) -> Cost:
    count = plan.settings.realizations
    left = dict.fromkeys(range(len(plan.combinations)), count)
    for chunk in chunks_in(folder):
        if chunk.combination in left:
            left[chunk.combination] = max(0, left[chunk.combination] - chunk.stop + chunk.start)
    sizes = [_bytes_per_fit(entry, plan) for entry in plan.entries]
    files = disk = 0
    for combination, fits in zip(plan.combinations, left.values(), strict=True):
        files += -(-fits // chunk_length(plan, combination))
        disk += fits * sizes[combination.entry]
    inputs = sum(array.nbytes for truth in plan.truths for array in truth.arrays.values())
    pooled = count * max(given.count or 1 for given in plan.settings.structure)
    scratch = pooled * (max(sizes) + 8)  # the summary transposes one of its rows at a time
    disk += files * _BYTES_PER_FILE + inputs + scratch
    return Cost(sum(left.values()), files, disk, 8 * _COLUMNS_IN_MEMORY * pooled)


def check_room(cost: Cost, folder: Path) -> None:
    """Refuse a study that the disk, or the memory for its summary, cannot hold."""
    place = next(path for path in (folder, *folder.resolve().parents) if path.exists())
    free = shutil.disk_usage(place).free
    lacking = f"only {in_units(free)} is free at {place}" if cost.disk > free else None
    with suppress(AttributeError, ValueError, OSError):  # not every system tells these
        system, memory = os.statvfs(place), os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
        if not lacking and system.f_files and cost.files > system.f_favail:
            lacking = f"{place} has no room for its {cost.files:,} files (see chunk_size)"
        if not lacking and cost.memory > memory > 0:
            lacking = f"its summary needs {in_units(cost.memory)} of memory, of {in_units(memory)}"
    if lacking:
        raise InputError(
            f"the study needs {cost.fits:,} fits and {in_units(cost.disk)} of disk, but {lacking}; "
            "ask for fewer realizations or combinations"
        )


def in_units(size: float) -> str:
    """A number of bytes, as "1.2 GB"."""
    units = ("kB", "MB", "GB", "TB", "PB")
    power = int(np.clip(np.log10(max(size, 1)) // 3, 1, len(units)))
    return f"{size / 1000**power:,.1f} {units[power - 1]}"


def _bytes_per_fit(entry: Entry, plan: Plan) -> int:
    # A kernel with further hyperparameters shows it in its start or bounds.
    start, bounds = (np.shape(entry.choices.get(key, ())) for key in ("start", "bounds"))
    hyperparameters = max([len(PAPER_NAMES), *start[-1:], *bounds[-2:-1]])
    record = blank_record(1, plan.settings.modes, hyperparameters, len(plan.scores))
    return sum(x.nbytes for x in record.values())
