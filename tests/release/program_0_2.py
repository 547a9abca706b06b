"""A program written against release 0.2 (commit 22b96fc): buildings, models and the beam prior.

`python program_0_2.py FOLDER`, run on that release, recorded `data/release-0.2`: what each part
returned, and the results and the study that it stored. None of them changes again.
"""

import inspect
import json
import sys
import warnings
from pathlib import Path

import numpy as np
from scipy.linalg import eigh

import jaxmodal as jm

TOWER, TRUTH = jm.shear_building(floors=12, modes=2, damage=(4, 0.3))
SENSORS = [3, 6, 9, 12]
SHAPES = TRUTH[SENSORS] + 0.01 * np.sin(np.arange(8.0) ** 2).reshape(4, 2)

DRIFTS = np.diff(np.eye(6), axis=0, prepend=0)
BUILDING = jm.Building(3.0 * np.arange(7), np.full(6, 2.0), np.full(6, 60.0), (1, 0))
WALLS = jm.Channels(0, [0, 0, -8, 8], [-5, 5, 0, 0], [0, 0, 90, 90]).weights
STIFFNESS = np.kron(DRIFTS.T @ DRIFTS, WALLS.T * [900, 1200, 1100, 1900] @ WALLS)
MASS = np.kron(np.eye(6), BUILDING.mass_matrix[1])
SQUARES, MODES = eigh(STIFFNESS, MASS, subset_by_index=(0, 3))
MODES *= np.sign(MODES[-3])
HERTZ = np.sqrt(SQUARES) / (2 * np.pi)
CHANNELS = jm.Channels([9] * 3 + [18] * 3, [0, -8, 8] * 2, [5, 0, 0] * 2, [0, 90, 90] * 2)
READER = BUILDING.locate(CHANNELS).matrix(21).toarray()[:, 3:]
READINGS = READER @ MODES + 0.004 * np.sin(np.arange(24.0) ** 2).reshape(6, 4)
STUDY = {
    **{"realizations": 2, "modes": 2, "sensors": SENSORS, "noise": 0.01, "seed": 3},
    **{"methods": ["beam", "spline"], "structure": {"truth": TRUTH}},
}


def fields(result, *names):
    return {name: getattr(result, name) for name in ("method", "warnings", "converged", *names)}


def on_building(method):
    return jm.expand(BUILDING, CHANNELS, READINGS, 0.004, method, frequencies=HERTZ)


def on_line():
    return jm.expand(TOWER, SENSORS, SHAPES, 0.01, "beam", frequencies=[1, 2.95])


def signatures():
    """The name and default of each argument, with the position of those that have one."""
    modules = {"": jm, "io.": jm.io, "study.": jm.study, "plots.": jm.plots, "linalg.": jm.linalg}
    functions = {
        prefix + name: value
        for prefix, module in modules.items()
        for name in module.__all__
        if callable(value := getattr(module, name))
        and not (isinstance(value, type) and issubclass(value, Exception | int))
    }
    return {
        name: {
            x.name: [
                index if x.kind is x.POSITIONAL_OR_KEYWORD else x.kind.name,
                "required" if x.default is x.empty else repr(x.default)[:30].split(" at ")[0],
            ]
            for index, x in enumerate(inspect.signature(function).parameters.values())
        }
        for name, function in functions.items()
    }


def exact_methods():
    model = jm.Model(MASS, STIFFNESS * np.outer(*[np.linspace(1, 1.1, 18)] * 2))
    found = {x: fields(on_building(x), "mean", "drift", "shares") for x in ("spline", "sogp")}
    for name in ("guyan", "dynamic", "serep"):
        found[name] = fields(
            jm.expand(model, READER, READINGS, 0.004, name, frequencies=HERTZ), "mean"
        )
    return found


def estimates():
    """Their `mean` and `drift` may move within the recorded bands."""
    model = jm.Model(MASS, STIFFNESS * np.outer(*[np.linspace(1, 1.02, 18)] * 2))
    bands = "mean", "std", "drift", "drift_std", "sensor_gains"
    results = {
        "line": (on_line(), bands),
        "building": (on_building("beam"), bands),
        "model": (
            jm.expand(model, READER, READINGS, 0.004, frequencies=HERTZ),
            (*bands[:2], "model_modes"),
        ),
    }
    return {
        name: fields(result, *own) | {"draws": result.draws(3, seed=1).shape}
        for name, (result, own) in results.items()
    }


PARTS = (signatures, exact_methods, estimates)


def results_of(part):
    """What a part returns, in the types of JSON."""
    with warnings.catch_warnings(action="ignore", category=jm.ModalWarning):
        return json.loads(json.dumps(part(), default=lambda x: np.asarray(x).tolist()))


if __name__ == "__main__":
    out = Path(sys.argv[1])
    out.mkdir()
    text = json.dumps({part.__name__: results_of(part) for part in PARTS})
    rounded = json.loads(text, parse_float=lambda x: float(f"{float(x):.9g}"))
    (out / "parts.json").write_text(json.dumps(rounded) + "\n")
    for suffix in ("json", "npz", "mat"):
        jm.io.write_result(on_line(), out / f"line.{suffix}")
        jm.io.write_result(on_building("beam"), out / f"building.{suffix}")
    jm.study.run(STUDY, out / "study", workers=1)
