"""The probability that `locate_damage` detects a loss, against its size, the noise and the sensors.

    python -m experiments.detection_curves [--buildings 12] [--out results/detection.png]

The population is of irregular frames and wall-frames from OpenSeesPy. All have 16 storeys, so that
each number of sensors compiles once. Bars are standard errors over the buildings.
"""

import argparse
import itertools
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import jaxmodal as jm
from experiments import damage

STOREYS, USUAL = 16, {"loss": 0.3, "noise": 0.01, "sensors": 4}
SWEEPS = {
    "loss": ("Loss of stiffness (%)", 100, (0, 0.1, 0.2, 0.3, 0.4, 0.6)),
    "noise": ("Noise of the shapes (%)", 100, (0.0025, 0.005, 0.01, 0.02, 0.04)),
    "sensors": ("Sensors", 1, (2, 4, 8)),
}


def rates(kind: str, seed: int, loss: float, noise: float, sensors: int) -> tuple[float, float]:
    """Over every storey of one building: detected, and also placed within a storey."""
    case = damage.line(kind, seed, sensors, loss, STOREYS)
    storeys, states = zip(*case.damaged, strict=True)
    found = damage.compare(case, states, damage.generator(kind, seed, "noise"), noise)
    is_detected = found.probability >= damage.DETECTED
    is_placed = np.abs(found.by_storey.argmax(axis=1) - storeys) <= 1
    return is_detected.mean(), (is_detected & is_placed).mean()


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--buildings", type=int, default=12)
    parser.add_argument("--out", type=Path, default=Path("results/detection.png"))
    given = parser.parse_args(arguments)
    warnings.simplefilter("ignore", jm.ModalWarning)
    population = zip(itertools.cycle(("frame", "wall-frame")), range(1000, 1000 + given.buildings))
    points = [(name, x) for name, (*_, values) in SWEEPS.items() for x in values]
    found = np.array(
        [[rates(*building, **USUAL | {name: x}) for name, x in points] for building in population]
    )
    figure = Figure(figsize=(9, 3.2), layout="constrained")
    panels = figure.subplots(1, len(SWEEPS), sharey=True)
    for panel, (name, (label, factor, values)) in zip(panels, SWEEPS.items(), strict=True):
        own = 100 * found[:, [x == name for x, _ in points]]
        means, errors = own.mean(axis=0).T, own.std(axis=0, ddof=1).T / len(own) ** 0.5
        for k, title in enumerate(("Detected", "Detected, and placed within a storey")):
            panel.errorbar(
                factor * np.array(values), means[k], errors[k], fmt="o-", ms=4, label=title
            )
        print(label, values, means.round().tolist())
        panel.set(xlabel=label, ylim=(-3, 103))
        panel.spines[["top", "right"]].set_visible(False)
    panels[0].set_ylabel("Share of cases (%)")
    legend = panels[0].get_legend_handles_labels()
    figure.legend(*legend, loc="outside upper center", ncols=2, frameon=False)
    given.out.parent.mkdir(parents=True, exist_ok=True)
    jm.plots.save_figure(figure, given.out)


if __name__ == "__main__":
    main()
