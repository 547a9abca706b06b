"""Running a study: find the chunks that are missing, compute and store them, then summarise."""

import heapq
import warnings
from collections import Counter
from collections.abc import Iterator, Mapping
from concurrent.futures import Future
from contextlib import closing
from itertools import islice
from os import PathLike
from pathlib import Path
from typing import Any

import loky

from jaxmodal._compute.lanes import platform
from jaxmodal._errors import InputError, ModalWarning, check_count
from jaxmodal._interrupts import HeldCtrlC
from jaxmodal.study._cost import check_room, chunk_length, estimate, in_units
from jaxmodal.study._parse import parse_settings, read_settings
from jaxmodal.study._plan import Plan, make_plan
from jaxmodal.study._progress import Log
from jaxmodal.study._record import Chunk, Record
from jaxmodal.study._simulate import simulate
from jaxmodal.study._store import Store
from jaxmodal.study._summary import write_report
from jaxmodal.study._workers import ClusterWorkers, DeviceWorker, Environment, LocalWorkers, Workers

_IN_FLIGHT_PER_WORKER = 2
_ATTEMPTS = 4


def run(
    study: str | PathLike[str] | Mapping[str, Any],
    out: str | PathLike[str],
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool | None = None,
) -> list[dict[str, Any]]:
    """Run, resume or extend a study, and return the rows of its `summary.csv`.

    A study that names code runs that code.

    Args:
        study: A study file, or a dictionary with the same keys. There, functions and arrays may
            stand in place of the names of files.
        out: The study's folder. What it already holds is not computed again.
        workers: How many local processes to use. By default every core, or a GPU if there is one.
            With 0, this process does the work.
        scheduler: The address of a Dask scheduler to use instead.
        progress: True for a progress bar, False for silence. By default a terminal gets the bar,
            and anything else a line now and then.
    """
    if workers is not None:
        check_count("workers", workers, least=0)
        if scheduler:
            raise InputError("give either workers or a scheduler, not both")
    if isinstance(study, Mapping):
        plan = make_plan(parse_settings(study), Path())
    else:
        plan = make_plan(read_settings(Path(study)), Path(study).parent)
    folder = Path(out)
    cost, log = estimate(plan, folder), Log(folder, progress)
    check_room(cost, folder)

    with Store.claim(folder, plan) as store, log.outcome():
        gaps = _gaps(store)
        count, combinations = plan.settings.realizations, len(plan.combinations)
        total, left = count * combinations, sum(gap.stop - gap.start for gap in gaps)
        log.write(
            f"{total:,} fits ({combinations:,} × {count:,} realisations), {left:,} to do; "
            f"about {in_units(cost.disk)} of disk needed.",
            echo=True,
        )
        if gaps:
            pool = _start_workers(workers, scheduler, max(cost.files, len(gaps)))
            with HeldCtrlC() as ctrl_c, closing(pool), log.progress(total, total - left) as advance:
                for chunk, record, worker in _computed(pool, store.plan, gaps, ctrl_c):
                    if warning := store.note_worker(worker):
                        log.write(f"Warning: {warning}")
                        warnings.warn(warning, ModalWarning, stacklevel=2)
                    store.write(chunk, record)
                    advance(chunk.stop - chunk.start, int((record["status"] != 0).sum()))
        return write_report(store)


def _gaps(store: Store) -> list[Chunk]:
    """The stretches between whole chunks. Damaged ones are removed."""
    end = store.plan.settings.realizations
    reached = [0] * len(store.plan.combinations)
    gaps = []
    for chunk in store.chunks():
        if store.read(chunk) is None:
            store.path(chunk).unlink()
        else:
            gaps.append(Chunk(chunk.combination, reached[chunk.combination], chunk.start))
            reached[chunk.combination] = max(reached[chunk.combination], chunk.stop)
    gaps += [Chunk(combination, first, end) for combination, first in enumerate(reached)]
    return [gap for gap in gaps if gap.start < gap.stop]


def _cut(plan: Plan, gap: Chunk) -> Iterator[Chunk]:
    length = chunk_length(plan, plan.combinations[gap.combination])
    for start in range(gap.start, gap.stop, length):
        yield Chunk(gap.combination, start, min(start + length, gap.stop))


def _turn(chunk: Chunk) -> tuple[int, int]:
    """The order of work, which advances every combination evenly."""
    return chunk.start, chunk.combination


def _start_workers(workers: int | None, scheduler: str | None, chunks: int) -> Workers:
    if scheduler:
        return ClusterWorkers(scheduler)
    if workers == 0 or (workers is None and platform() != "cpu"):
        return DeviceWorker()
    return LocalWorkers(min(workers or loky.cpu_count(), chunks))


def _computed(
    pool: Workers, plan: Plan, gaps: list[Chunk], ctrl_c: HeldCtrlC
) -> Iterator[tuple[Chunk, Record, Environment]]:
    """Results as they finish. Few chunks are in flight, so memory does not grow with the study.

    After an error that would only recur, the chunks before it are still awaited. So they are
    kept, and the error that is raised is the first, however many workers there are.
    """
    waiting = heapq.merge(*(_cut(plan, gap) for gap in gaps), key=_turn)
    running: dict[Future, Chunk] = {}
    failures: Counter[Chunk] = Counter()
    fatal: dict[tuple[int, int], Exception] = {}

    def submit(chunk: Chunk) -> None:
        running[pool.submit(simulate, plan.job(chunk.combination), chunk)] = chunk

    size = pool.size()
    while not fatal or any(_turn(chunk) < min(fatal) for chunk in running.values()):
        room = 0 if fatal else max(0, _IN_FLIGHT_PER_WORKER * size - len(running))
        for chunk in islice(waiting, room):
            submit(chunk)
        if not running:
            return
        finished = ctrl_c.wait_for_any(running, timeout=5)
        size = pool.size()  # which also checks any new worker, before its results are taken
        for future in finished:
            chunk = running.pop(future)
            try:
                record, worker = future.result()
            except InputError as error:
                fatal[_turn(chunk)] = error
            except Exception as error:
                failures[chunk] += 1
                if failures[chunk] < _ATTEMPTS:
                    submit(chunk)
                else:
                    fatal[_turn(chunk)] = _given_up(plan, chunk, error)
            else:
                yield chunk, record, worker
    raise fatal[min(fatal)]


def _given_up(plan: Plan, chunk: Chunk, last: Exception) -> ChildProcessError:
    name = plan.entries[plan.combinations[chunk.combination].entry].name
    error = ChildProcessError(
        f"realisations {chunk.start} to {chunk.stop - 1} of {name!r} failed {_ATTEMPTS} times, "
        f"last with {last!r}. Finished chunks are kept"
    )
    error.__cause__ = last
    return error
