"""The paper's example, and what the `paper_*.py` scripts share.

The paper gives no masses, stiffnesses or noise draw. A uniform shear building fits it best.
"""

import argparse
import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Float

import jaxmodal as jm

TOWER, TRUTH = jm.shear_building(floors=53, modes=5, damage=(15, 0.8))
SENSORS = np.array([10, 20, 30, 40, 53])
NOISE = 0.02
MODES = [f"Mode {number}" for number in range(1, 6)]


def measure(draws: int, noise: float = NOISE) -> Float[np.ndarray, "draws sensors modes"]:
    """Noisy measurements. Every script and noise level uses the same draws, of seed 0."""
    return TRUTH[SENSORS] + noise * np.random.default_rng(0).standard_normal((draws, 5, 5))


def expand(shapes: np.ndarray, noise: float = NOISE, **options: Any) -> jm.Expansion:
    """Collapsing modes are the subject here, so their warnings are not shown."""
    with warnings.catch_warnings(action="ignore", category=jm.ModalWarning):
        return jm.expand(TOWER, SENSORS, shapes, noise, **options)


def macs(result: jm.Expansion) -> Float[np.ndarray, "*draws modes"]:
    """Each mode's MAC with the truth."""
    return np.diagonal(jm.mac(result.mean, TRUTH), axis1=-2, axis2=-1)


def arguments(description: str | None, draws: int) -> argparse.Namespace:
    """The number of draws, and the output folder, which is created."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--draws", type=int, default=draws)
    parser.add_argument("--out", type=Path, default=Path("results/paper"))
    parsed = parser.parse_args()
    parsed.out.mkdir(parents=True, exist_ok=True)
    return parsed


def report(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a Markdown table, and save it."""
    lines = [header, ["---"] * len(header), *rows]
    text = "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines)
    path.write_text(text, encoding="utf-8")
    print(text)
