"""The prior of one structure: a bank of reference beams, and a kernel for what they miss."""

import hashlib
from collections import OrderedDict
from pathlib import Path
from threading import Lock
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Float, Int
from threadpoolctl import threadpool_limits

from jaxmodal._compute.disk_cache import remembered
from jaxmodal._errors import InputError
from jaxmodal._methods.beam.grid import Grid, make_grid
from jaxmodal._methods.beam.mechanics import Mechanics, pattern_variances, patterns_in_use
from jaxmodal._methods.beam.population import Population
from jaxmodal._structures.line import Structure

HIGHEST_MODE = 50  # the grid, and the work, grow with it
# A measured mode may be this many places from its number in a reference beam's order.
OFFSETS = (0, -1, 1, -2, 2)

_MOST_MEMBERS, _FEWEST_MEMBERS = 1024, 128
_BANK_BYTES = 65e6
_PRIORS_KEPT = 2

_LENGTH = 0.55  # of the discrepancy, in half waves of its mode
_ROUGH = 0.12  # the size of its part that has no slope


class Bank(NamedTuple):
    """Shapes have unit root mean square.

    Attributes:
        shapes, derivatives: The members' modes, and their first-order changes.
        log_frequencies, frequency_derivatives: The same for their log ω.
        patterns: Their `pattern_variances`. Each member lists the features that it has first, and
            the list ends with the longest.
        candidates: For each measured mode and each of `OFFSETS`, its index among those modes.
        kernel_root: L of each measured mode's discrepancy, whose covariance is LLᵀ.
    """

    shapes: Float[Array, "members beam_modes nodes"]
    derivatives: Float[Array, "members beam_modes rank nodes"]
    log_frequencies: Float[Array, "members beam_modes"]
    frequency_derivatives: Float[Array, "members beam_modes rank"]
    patterns: Float[Array, "3 rank"]
    candidates: Int[Array, "modes offsets"]
    kernel_root: Float[Array, "modes nodes nodes"]


class Prior(NamedTuple):
    grid: Grid
    bank: Bank


_recent: OrderedDict[tuple, Prior] = OrderedDict()
_lock = Lock()


def beam_prior(structure: Structure, mode_numbers: Int[np.ndarray, "modes"]) -> Prior:
    """The prior, which takes a second or two to build unless it was used lately. Needs float64."""
    if mode_numbers.max() > HIGHEST_MODE:
        raise InputError(
            f"the beam prior covers modes 1 to {HIGHEST_MODE}, not mode {mode_numbers.max()}; "
            "leave the higher modes out, or use another method for them"
        )
    content = hashlib.sha256(np.ascontiguousarray(structure.heights).data)
    content.update(np.ascontiguousarray(structure.mass).data)
    key = (content.digest(), structure.supports, tuple(mode_numbers))
    with _lock:
        if key not in _recent:
            if len(_recent) == _PRIORS_KEPT:
                _recent.popitem(last=False)
            # One BLAS thread is faster on small matrices, and always gives the same digits.
            with threadpool_limits(1):
                _recent[key] = _build(structure, mode_numbers)
        _recent.move_to_end(key)
        return _recent[key]


def _build(structure: Structure, mode_numbers: Int[np.ndarray, "modes"]) -> Prior:
    grid = make_grid(structure, mode_numbers.max())
    lowest = -1 if structure.supports == "free-free" else 1
    numbers, candidates = np.unique(
        np.maximum(mode_numbers[:, None] + OFFSETS, lowest), return_inverse=True
    )
    mechanics = Mechanics(grid, mode_numbers.max())
    member_bytes = 4 * len(numbers) * len(grid.nodes) * mechanics.rank
    members = int(np.clip(_BANK_BYTES / member_bytes, _FEWEST_MEMBERS, _MOST_MEMBERS))
    fields = remembered(
        lambda: _solve_members(grid, mechanics, numbers, members),
        inputs=(grid, numbers, members),
        sources=sorted(Path(__file__).parent.glob("*.py")),
    )
    roots = np.stack([_kernel_root(grid, number) for number in mode_numbers])
    patterns = pattern_variances(mechanics.rank)[:, : fields[-1].shape[-1]]
    return Prior(grid, Bank(*jax.device_put((*fields, patterns, candidates, roots))))


def _solve_members(
    grid: Grid, mechanics: Mechanics, numbers: Int[np.ndarray, "beam_modes"], members: int
) -> list[np.ndarray]:
    """The first four fields of `Bank`."""
    size, nodes, population = (members, len(numbers)), len(grid.nodes), Population(grid)
    shapes, log_frequencies = np.empty((*size, nodes)), np.empty(size)
    # These are nearly all the memory, and only first-order anyway.
    derivatives = np.empty((*size, mechanics.rank, nodes), np.float32)
    frequency_derivatives, rank = np.empty((*size, mechanics.rank)), 0
    for member in range(members):
        modes = mechanics.modes(population.draw(), numbers)
        order, count = patterns_in_use(modes)
        shapes[member], log_frequencies[member] = modes.shapes, modes.log_frequencies
        derivatives[member] = modes.derivatives.mT[:, order]
        frequency_derivatives[member] = modes.frequency_derivatives[:, order]
        rank = max(rank, count)
    return [shapes, derivatives[:, :, :rank], log_frequencies, frequency_derivatives[..., :rank]]


def _kernel_root(grid: Grid, mode_number: int) -> Float[np.ndarray, "nodes nodes"]:
    """Matérn 5/2 on the scale of the mode's waves, plus a rough part, pinned at the supports."""
    distance = np.abs(grid.nodes[:, None] - grid.nodes) * (mode_number + 0.5) / _LENGTH
    r = 5**0.5 * distance
    kernel = (1 + r + r**2 / 3) * np.exp(-r) + _ROUGH**2 * np.exp(-distance)
    # With the supports first, the rest of the factor is that of the process given their zeros.
    order = np.argsort(grid.free, kind="stable")
    root = np.zeros_like(kernel)
    root[order] = np.linalg.cholesky(kernel[np.ix_(order, order)])
    root[:, : np.sum(~grid.free)] = 0
    return root / np.sqrt(np.mean(np.sum(root**2, axis=1)))
