"""`summary.csv` and `comparison.csv`, which are the same however the study was chunked."""

import csv
import io
import tempfile
from collections.abc import Callable, Collection, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxmodal._atomic import atomic_write
from jaxmodal.study._plan import Plan, as_cells
from jaxmodal.study._record import COLUMNS, PAPER_NAMES, Chunk, as_columns, by_name
from jaxmodal.study._store import Store

Row = dict[str, Any]
Values = Float[np.ndarray, "structures realizations"]
# Over a group of combinations, a way to read each quantity: by name, then by the mode's index.
Columns = dict[str, list[Callable[[], Values]]]
_MACS = ("mac", "drift_mac")
_NAMED_BY_USER = ("method", "baseline", "structure")


def write_report(store: Store) -> list[Row]:
    """Write a finished study's tables and figures. Returns the rows of the summary."""
    plan, stored = store.plan, _StoredColumns(store)
    rows: list[Row] = []
    for group in plan.groups:
        with stored.of(group) as columns:
            rows += _summary(plan, group, columns)
    # Each kernel has its own hyperparameters, but every row has every column.
    last = ("objective_median", "penalty_median")
    blank = dict.fromkeys(sorted({key: None for row in rows for key in row}, key=last.__contains__))
    rows = [blank | row for row in rows]
    _write_table(rows, store.folder / "summary.csv")
    if comparison := compare(plan, partial(stored.of, names=("status", *_MACS, *plan.scores))):
        _write_table(comparison, store.folder / "comparison.csv")
    if formats := plan.settings.figure_formats:
        from jaxmodal.study._figures import save_figures  # workers need no Matplotlib

        save_figures(rows, store.folder, formats)
    return rows


def compare(plan: Plan, read: Callable[[list[int]], AbstractContextManager[Columns]]) -> list[Row]:
    """Each method against the first, over the draws that both have finished."""
    indices = {combination: index for index, combination in enumerate(plan.combinations)}
    penalties, rows = plan.entries[0].penalties, []
    for group in plan.groups:
        cases = [plan.combinations[index] for index in group]
        if not cases[0].entry:
            continue
        penalty = cases[0].penalty if cases[0].penalty in penalties else penalties[0]
        labels = as_cells(plan.labels(cases[0], pooled=True))
        labels |= {"baseline": plan.entries[0].name, "baseline_penalty": penalty}
        baseline = [indices[case._replace(entry=0, penalty=penalty)] for case in cases]
        with read(group) as ours, read(baseline) as theirs:
            rows += [labels | row for row in _comparison(plan, group, ours, theirs)]
    return rows


def _summary(plan: Plan, group: list[int], columns: Columns) -> Iterator[Row]:
    case, own = plan.combinations[group[0]], plan.settings.own_scores
    truth, is_drawn = plan.truths[case.truth], plan.variants[case.truth].draw is not None
    counts = {"structures": len(group)} if plan.has_population else {}
    counts["realizations"] = len(group) * plan.settings.realizations
    counts["failed"] = int(np.count_nonzero(columns["status"][0]()))
    totals = {"objective_median": _median(columns["objective"][0]())}
    totals["penalty_median"] = _median(columns["penalty_used"][0]())
    kernel = [name for name in columns if name not in (*COLUMNS, *own)]
    for index, mode in enumerate(truth.mode_numbers.tolist()):
        row: Row = as_cells(plan.labels(case, pooled=True)) | {"mode": mode} | counts
        for name in _MACS:
            values = _zero_if_failed(columns[name][index]())
            found = (
                *_mean_and_error(values, is_drawn),
                *np.quantile(values, [0.05, 0.5, 0.95]).tolist(),
            )
            row |= _cells(name, "mean se q05 q50 q95", found if name in truth.scored else None)
        for name, labels in (("coverage", "95 se"), ("drift_coverage", "mean se")):
            values = columns[name][index]()
            has_band = not np.isnan(values).all()
            row |= _cells(
                name,
                labels,
                _mean_and_error(_zero_if_failed(values), is_drawn) if has_band else None,
            )
        for name in own:
            values = columns[name][index]()
            count = int(np.sum(~np.isnan(values)))
            row |= _cells(name, "mean se count", (*_mean_and_error(values, is_drawn), count))
        row |= {f"{name}_median": None for name in PAPER_NAMES}
        yield row | {f"{name}_median": _median(columns[name][index]()) for name in kernel} | totals


def _comparison(plan: Plan, group: list[int], ours: Columns, theirs: Columns) -> Iterator[Row]:
    """A row per mode, and one for the mean over the modes in each draw."""
    shared = (ours["status"][0]() >= 0) & (theirs["status"][0]() >= 0)
    number, own = plan.combinations[group[0]].truth, plan.settings.own_scores
    truth, is_drawn = plan.truths[number], plan.variants[number].draw is not None
    modes = {mode: [index] for index, mode in enumerate(truth.mode_numbers.tolist())}
    modes["all"] = list(range(len(modes)))

    def score(columns: Columns, name: str, among: list[int]) -> Values:
        values = (columns[name][index]() for index in among)
        return np.divide(sum(values if name in own else map(_zero_if_failed, values)), len(among))

    for mode, among in modes.items() if shared.any() else ():
        row = {"mode": mode, "realizations": int(shared.sum())}
        for name in (*_MACS, *own):
            with np.errstate(invalid="ignore"):
                gains = np.where(
                    shared, score(ours, name, among) - score(theirs, name, among), np.nan
                )
            known, found = gains[~np.isnan(gains)], None
            if known.size and name in (*truth.scored, *own):
                shares = float(np.mean(known > 0)), float(np.mean(known == 0))
                found = *_mean_and_error(gains, is_drawn), *shares
            row |= _cells(name, "difference difference_se won tied", found)
        yield row


def _mean_and_error(values: Values, is_drawn: bool) -> tuple[float | None, float | None]:
    """Of those that are not NaN. In a population, only whole structures are independent."""
    known = ~np.isnan(values)
    if not known.any():
        return None, None
    with np.errstate(invalid="ignore"):  # a user's score may be infinite
        mean = float(values[known].mean())
        deviations = values[known] - mean
        if is_drawn:  # the cluster-robust error, which allows clusters of any size
            sums = np.where(known, values - mean, 0).sum(axis=1)
            deviations = sums[known.any(axis=1)]
    if (count := len(deviations)) == 1:
        return mean, None
    return mean, float(np.sqrt(np.sum(deviations**2) * count / (count - 1)) / known.sum())


def _zero_if_failed(values: Values) -> Values:
    """So that failing can never flatter a method."""
    return np.where(np.isnan(values), 0.0, values)


def _median(values: Values) -> float | None:
    known = values[~np.isnan(values)]
    return float(np.median(known, overwrite_input=True)) if known.size else None


def _cells(name: str, labels: str, values: tuple[Any, ...] | None) -> Row:
    keys = [f"{name}_{label}" for label in labels.split()]
    return dict.fromkeys(keys) if values is None else dict(zip(keys, values, strict=True))


class _StoredColumns:
    """A scratch file transposes the chunks, so that few columns are ever in memory."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._chunks: list[list[Chunk]] = [[] for _ in store.plan.combinations]
        for chunk in store.chunks():
            self._chunks[chunk.combination].append(chunk)

    @contextmanager
    def of(self, group: list[int], names: Collection[str] | None = None) -> Iterator[Columns]:
        store, settings = self._store, self._store.plan.settings
        size, places = len(group) * settings.realizations, dict[tuple[str, int], int]()
        with tempfile.TemporaryFile(dir=store.folder) as scratch:
            for row, chunk in ((x, z) for x, y in enumerate(group) for z in self._chunks[y]):
                if (record := store.read(chunk)) is None:
                    raise OSError(f"{store.path(chunk)} is damaged; run the study again")
                found = as_columns(record, by_name(settings.own_scores, record["scores"]))
                for name in names or found:
                    for mode, values in enumerate(np.atleast_2d(found[name].T)):
                        place = places.setdefault((name, mode), len(places) * size)
                        scratch.seek(8 * (place + row * settings.realizations + chunk.start))
                        scratch.write(values.astype(float).tobytes())

            def read(place: int) -> Values:
                scratch.seek(8 * place)
                return np.frombuffer(scratch.read(8 * size)).reshape(len(group), -1)

            columns: Columns = {}
            for (name, _), place in places.items():
                columns.setdefault(name, []).append(partial(read, place))
            yield columns


def _write_table(rows: list[Row], path: Path) -> None:
    """With empty cells for what a method does not have."""
    text = io.StringIO()
    writer = csv.DictWriter(text, rows[0].keys(), lineterminator="\n")
    writer.writeheader()
    for row in rows:
        writer.writerow({column: _cell(column, value) for column, value in row.items()})
    with atomic_write(path) as file:
        file.write(text.getvalue().encode())


def _cell(column: str, value: Any) -> Any:
    if column in _NAMED_BY_USER and value.lstrip().startswith(("=", "+", "-", "@")):
        return f"'{value}"  # or a spreadsheet would run it as a formula
    return f"{value:.10g}" if isinstance(value, float) else value
