"""`summary.csv`: a row per combination and mode, the same however the study was chunked."""

import csv
import io
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxmodal._atomic import atomic_write
from jaxmodal.study._simulate import Record
from jaxmodal.study._store import Store

Row = dict[str, Any]
_MEASURES = ("mac", "drift_mac", "coverage", "gamma", "beta")


def summarize(store: Store) -> list[Row]:
    """The statistics of a finished study."""
    plan, rows = store.plan, []
    count = plan.settings.realizations
    for index, (method, noise, penalty, sensors) in enumerate(plan.combinations):
        columns = _columns(store, index)
        common = {
            "method": method,
            "noise": noise,
            "penalty": penalty,
            "sensors": " ".join(f"{height:.10g}" for height in sensors),
        }
        failed = int(next(columns).sum())
        totals = {f"{name}_median": _median(next(columns)) for name in ("objective", "penalty")}
        for mode in plan.inputs.mode_numbers.tolist():
            row = common | {"mode": mode, "realizations": count, "failed": failed}
            for name in _MEASURES:
                row |= _statistics(name, next(columns))
            rows.append(row | totals)
    return rows


def write_summary(rows: list[Row], folder: Path) -> None:
    """The table, with empty cells for what a method does not have, and its figures."""
    from jaxmodal.study._figures import save_figures  # workers need no Matplotlib

    text = io.StringIO()
    writer = csv.DictWriter(text, rows[0].keys(), lineterminator="\n")
    writer.writeheader()
    for row in rows:
        writer.writerow({k: f"{v:.10g}" if isinstance(v, float) else v for k, v in row.items()})
    with atomic_write(folder / "summary.csv") as file:
        file.write(text.getvalue().encode())
    save_figures(rows, folder)


def _columns(store: Store, combination: int) -> Iterator[Float[np.ndarray, "realizations"]]:
    """Each quantity over all realisations. A scratch file transposes them, so one is in memory."""
    count = store.plan.settings.realizations
    with tempfile.TemporaryFile(dir=store.folder) as scratch:
        for chunk in store.chunks():
            if chunk.combination == combination:
                record = store.read(chunk)
                if record is None:
                    raise OSError(f"{store.path(chunk)} is damaged; run the study again")
                for column, values in enumerate(_quantities(record)):
                    scratch.seek(8 * (column * count + chunk.start))
                    scratch.write(values.tobytes())
        scratch.seek(0)
        while content := scratch.read(8 * count):
            yield np.frombuffer(content)


def _quantities(record: Record) -> Float[np.ndarray, "quantities realizations"]:
    """Failed, objective and penalty, then the measures of each mode in turn."""
    per_mode = np.dstack([*(record[name] for name in _MEASURES[:3]), record["hyperparameters"]])
    whole = record["status"] != 0, record["objective"], record["penalty"]
    return np.column_stack([*whole, per_mode.reshape(len(per_mode), -1)]).T


def _statistics(name: str, values: Float[np.ndarray, "realizations"]) -> Row:
    if name in ("gamma", "beta"):
        return {f"{name}_median": _median(values)}
    if name == "coverage" and np.isnan(values).all():  # the method has no band
        return {"coverage_95": None, "coverage_se": None}
    # A realisation without a result scores 0, so that failing can never flatter a method.
    scores = np.where(np.isnan(values), 0.0, values)
    mean = float(scores.mean())
    error = float(scores.std(ddof=1) / len(scores) ** 0.5) if len(scores) > 1 else None
    if name == "coverage":
        return {"coverage_95": mean, "coverage_se": error}
    quantiles = np.quantile(scores, [0.05, 0.5, 0.95], overwrite_input=True).tolist()
    labels = ("mean", "se", "q05", "q50", "q95")
    return {
        f"{name}_{label}": x for label, x in zip(labels, [mean, error, *quantiles], strict=True)
    }


def _median(values: Float[np.ndarray, "realizations"]) -> float | None:
    known = values[~np.isnan(values)]
    return float(np.median(known, overwrite_input=True)) if known.size else None
