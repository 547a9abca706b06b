"""One small study, so that the tests share what is compiled."""

import csv
import tempfile
from types import SimpleNamespace

import numpy as np

import jaxmodal as jm

SMALL = {
    "realizations": 12,
    "modes": 3,
    "sensors": [4, 8, 12],
    "noise": 0.02,
    "methods": "spline",
    "figures": [],
    "structure": {"floors": 12},
}


def run(study, out):
    """In this process, since starting a worker costs more than most of these studies do."""
    return jm.study.run(study, out, workers=0)


def loaded(**changes):
    with tempfile.TemporaryDirectory() as folder:
        run(SMALL | changes, folder)
        return jm.study.load(folder)


def drawn(count=4000, **changes):
    """Under each combination of a study, all that its method was given and what it returned."""
    seen = []

    def keep(result, truth):
        seen.append(result)
        return 0

    loaded(**changes | {"realizations": count, "chunk_size": count, "scores": keep})
    return [_stacked(seen[first : first + count]) for first in range(0, len(seen), count)]


def _stacked(results):
    arrays = {
        name: None
        if getattr(results[0], name) is None
        else np.array([getattr(x, name) for x in results])
        for name in ("mean", "shapes", "noise", "frequencies")
    }
    return SimpleNamespace(sensors=results[0].sensors, structure=results[0].structure, **arrays)


def table(path):
    return list(csv.DictReader(path.read_text("utf-8").splitlines()))
