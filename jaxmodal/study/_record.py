"""What is kept of each realisation, the chunks that it is kept in, and what tables call it."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

# Each field has a row per realisation. `NAMES` is there too, if they are not the paper's.
Record = dict[str, np.ndarray]
NAMES = "hyperparameter_names"
PAPER_NAMES = ["gamma", "beta"]
SCORES = ("mac", "drift_mac", "coverage", "drift_coverage")
SINCE_FORMAT_3 = ("drift_coverage", "scores")
# The settings that a study may sweep, as its tables and figures call them.
ERRORS = ("noise_correlation", "gain_error", "mass_error", "frequency_error")
AXES = (
    *("method", "noise", "penalty", "sensors", "structure", "damage_floor", "damage_loss"),
    *ERRORS,
)
COLUMNS = (
    *(*AXES, *SCORES, "objective", "penalty_used", "status", "hyperparameters"),
    *("combination", "draw", "realization", "mode", "method_name"),
)


class Chunk(NamedTuple):
    """Realisations `start` to `stop` - 1 of one combination."""

    combination: int
    start: int
    stop: int


def blank_record(count: int, modes: int, hyperparameters: int = 2, scores: int = 0) -> Record:
    """Every stored field, as it is for a method that lacks it or a realisation not yet run."""
    return {name: np.full((count, modes), np.nan) for name in SCORES} | {
        "scores": np.full((count, modes, scores), np.nan),
        "hyperparameters": np.full((count, modes, hyperparameters), np.nan),
        "objective": np.full(count, np.nan),
        "penalty": np.full(count, np.nan),
        "status": np.full(count, -1, dtype=np.int8),
    }


def by_name(names: Iterable[str], values: np.ndarray) -> Record:
    """The entries of the last axis."""
    return dict(zip(names, np.moveaxis(values, -1, 0), strict=True))


def hyperparameters_in(record: Record) -> Record:
    names = record[NAMES].tolist() if NAMES in record else PAPER_NAMES
    return by_name(names, record["hyperparameters"])


def as_columns(record: Record, scores: Record) -> Record:
    """Every quantity, with the study's own scores, under its name in tables."""
    taken = (*COLUMNS, *scores)
    return {
        **{name: record[name] for name in SCORES},
        **scores,
        **{f"kernel_{x}" if x in taken else x: y for x, y in hyperparameters_in(record).items()},
        "objective": record["objective"],
        "penalty_used": record["penalty"],
        "status": record["status"],
    }
