"""What needs the posterior over all stations at once: drifts and joint draws."""

from dataclasses import dataclass

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from jaxmodal._methods.beam.inference import (
    Frequencies,
    Inference,
    condition_on,
    trust_in,
    with_frequencies,
)
from jaxmodal._methods.beam.mixture import sample
from jaxmodal._structures.line import Structure
from jaxmodal._structures.measurements import Batch


@dataclass(frozen=True)
class BeamPosterior:
    """Holds no bank, so that a result stays small and can be pickled."""

    structure: Structure
    sensors: Float[np.ndarray, "sensors"]
    mode_numbers: Int[np.ndarray, "modes"]

    def drift_std(
        self, shapes: Batch, noise: Batch, frequencies: Frequencies = None
    ) -> Float[np.ndarray, "realizations stations-1 modes"]:
        """The standard deviation of each storey's drift."""
        with jax.enable_x64(True):
            inference = Inference.of(self.structure, self.sensors, self.mode_numbers)
            grid = inference.grid
            steps, _ = inference._replace(anchors=grid.anchors).summary(shapes, noise, frequencies)
        # Where stations were thinned, a storey has the drift of the stretch that it lies in.
        ends = grid.nodes[grid.anchors]
        stretch = np.searchsorted(ends[:-1], grid.stations[:-1], side="right") - 1
        return (steps.std / (np.diff(ends) * np.ptp(self.structure.heights))[:, None])[:, stretch]

    def draws(
        self, shapes: Batch, noise: Batch, count: int, seed: int, frequencies: Frequencies = None
    ) -> Float[np.ndarray, "realizations count stations modes"]:
        """Joint draws of all the modes. The first realisation's are those that it has alone."""
        random = np.random.default_rng(seed)
        draws = np.full((len(shapes), count, len(self.structure.heights), shapes.shape[-1]), np.nan)
        trust = trust_in(frequencies, shapes, noise)
        readings = shapes if frequencies is None else with_frequencies(shapes, frequencies)
        with jax.enable_x64(True):
            inference = Inference.of(self.structure, self.sensors, self.mode_numbers)
            bank, layout = jax.tree.map(np.asarray, (inference.bank, inference.layout))
            noise = noise * inference.summary(shapes, noise)[1][:, None, None]

            def fill(index: int, which: Bool[np.ndarray, "count"], given: np.ndarray) -> None:
                if which.any():
                    mixture = condition_on(bank, layout, given, noise[index])
                    if np.isfinite(mixture.weight).all():
                        at_nodes = sample(mixture, bank.kernel_root, which.sum(), random)
                        draws[index, which] = inference.grid.at_stations(at_nodes)

            for index, share in enumerate(trust):
                is_tuned = random.random(count) < share if share else np.zeros(count, dtype=bool)
                fill(index, ~is_tuned, shapes[index])
                fill(index, is_tuned, readings[index])
        return draws
