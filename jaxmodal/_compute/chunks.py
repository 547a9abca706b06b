"""Any number of realisations through a program that is compiled for one size."""

from collections.abc import Callable
from contextlib import closing
from math import ceil
from typing import Any

import jax
import numpy as np

from jaxmodal._compute.lanes import platform
from jaxmodal._compute.threads import map_in_threads, usable_cores
from jaxmodal._progress import counted


def map_chunks(
    program: Callable[[Any, int], Any], batch: Any, size: int, least: int | None = None
) -> Any:
    """Run `program(chunk, count)` over a pytree's leading axis, and join the results in NumPy.

    Every chunk has `size` rows, or on an accelerator no more than twice the batch. Only the first
    `count` matter; the others repeat them. The CPU's cores share the chunks. If the program skips
    the repeated rows, `least` says how few it may be given so that each core has a share.
    """
    batch = jax.tree.map(np.asarray, batch)
    length, on_cpu = len(jax.tree.leaves(batch)[0]), platform() == "cpu"
    size = size if on_cpu else min(size, 1 << (length - 1).bit_length())
    least = min(least or size, size) if on_cpu else size
    threads = usable_cores() if on_cpu and length > least else 1
    step = max(least, ceil(length / (threads * ceil(length / (threads * size)))))

    def run(first: int) -> Any:
        count = min(step, length - first)
        rows = slice(first, first + size) if count == size else first + np.arange(size) % count
        results = program(jax.tree.map(lambda leaf: leaf[rows], batch), count)
        return jax.tree.map(lambda leaf: np.asarray(leaf)[:count], results)

    joined: list[np.ndarray] = []
    firsts = range(0, length, step)
    with closing(map_in_threads(run, firsts, threads)) as finished:
        for first, results in zip(counted(firsts, "block"), finished, strict=True):
            leaves, layout = jax.tree.flatten(results)
            joined = joined or [np.empty((length, *leaf.shape[1:]), leaf.dtype) for leaf in leaves]
            for target, leaf in zip(joined, leaves, strict=True):
                target[first : first + step] = leaf
    return jax.tree.unflatten(layout, joined)


def chunk_size(budget: int, cost: int, most: int) -> int:
    """The largest power of two, up to `most`, of things of this cost that fit in the budget."""
    return min(most, 1 << max(0, (budget // cost).bit_length() - 1))
