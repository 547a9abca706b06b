"""What `respond` costs on a tall building, beside one `beam` fit of a release on the same modes.

python -m benchmarks.response [COMMIT]
"""

import resource
import sys
import time
from typing import Any

from benchmarks.release import ROOT, process, source_of

FLOORS, DT = 60, 0.005


def building_and_channels() -> tuple[Any, Any]:
    """24 channels: three on the base, and on each of seven floors."""
    import numpy as np

    import jaxmodal as jm

    heights = 3.5 * np.arange(FLOORS + 1)
    plan = np.tile([[0, -18, 18], [-12, 0, 0], [0, 90, 90]], 8)
    channels = jm.Channels(heights[[0, 8, 17, 26, 34, 43, 52, 60]].repeat(3), *plan)
    return jm.Building(heights, np.ones(FLOORS), np.full(FLOORS, 156.0)), channels


def records(seconds: float) -> Any:
    """A stack of eccentric storeys, shaken all the while."""
    import numpy as np
    from scipy import fft, linalg

    building, channels = building_and_channels()
    drifts, random = np.diff(np.eye(FLOORS), axis=0, prepend=0), np.random.default_rng(0)
    storey = 2500 * np.array([[1, 0, -1], [0, 1.3, 2], [-1, 2, 300]])
    stiffness = np.kron(drifts.T * np.linspace(1.3, 0.6, FLOORS) @ drifts, storey)
    mass = linalg.block_diag(*building.mass_matrix[1:])
    squares, shapes = linalg.eigh(stiffness, mass)
    samples, rigid = round(seconds / DT), np.tile(np.eye(3)[:, :2], (FLOORS, 1))
    omega = 2 * np.pi * fft.rfftfreq(samples, DT)[:, None]
    ground = fft.rfft(random.standard_normal((samples, 2)), axis=0) / (1 + (omega / 25) ** 2)
    read = building.locate(channels).read(np.pad(shapes, ((3, 0), (0, 0))))
    motion = ground @ channels.weights[:, :2].T
    for square, push, seen in zip(squares, shapes.T @ mass @ rigid, read.T, strict=True):
        resonance = omega**2 / (square - omega**2 + 0.06j * square**0.5 * omega)
        motion += resonance * (ground @ push)[:, None] * seen
    clean = fft.irfft(motion, samples, axis=0)
    return clean + 0.01 * clean.std() * random.standard_normal(clean.shape)


def respond(seconds: float) -> tuple[float, float, tuple]:
    """CPU seconds with the bands, the process's peak memory in GB, and the modes."""
    import jaxmodal as jm

    given = *building_and_channels(), records(seconds), DT
    began = time.process_time()
    motion = jm.respond(*given)
    assert motion.peak_drift_band.shape == (2, FLOORS, 3)
    used, modes = time.process_time() - began, motion.modes
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    return used, peak, (modes.shapes, modes.noise, modes.frequencies)


def fit(shapes: Any, noise: Any, hertz: Any) -> float:
    """CPU seconds, in a batch, so that it seeks no faulty sensor."""
    import jaxmodal as jm

    building, channels = building_and_channels()
    began = time.process_time()
    jm.expand(building, channels[3:], shapes[None], noise, "beam", frequencies=hertz)
    return time.process_time() - began


def main(commit: str = "22b96fc") -> None:
    import numpy as np

    from benchmarks import harness

    rows = []
    with source_of(commit) as release, process(release) as old, process(ROOT) as new:
        for seconds in (75, 150, 300):
            rounds = []
            for _ in range(4):
                used, peak, modes = new.submit(respond, seconds).result()
                rounds.append((used, old.submit(fit, *modes).result()))
            now, then = np.median(rounds[1:], axis=0)
            rows.append([seconds, f"{now:.1f}", f"{then:.1f}", f"{now / then:.1f}", f"{peak:.2f}"])
    header = ["Record, s", "`respond`, CPU s", f"A `beam` fit of {commit}", "Ratio", "Peak, GB"]
    harness.print_table(header, rows)


if __name__ == "__main__":
    main(*sys.argv[1:])
