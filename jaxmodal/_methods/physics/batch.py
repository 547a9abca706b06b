"""The engine over a batch, with the noise that the data demand."""

from typing import Any, NamedTuple, Self

import jax
import numpy as np
from jaxtyping import Array, Float
from threadpoolctl import threadpool_limits

from jaxmodal._compute.batching import FEW, map_realizations
from jaxmodal._compute.lanes import run_compiled
from jaxmodal._physics import engine
from jaxmodal._physics.engine import Fitted, Setup
from jaxmodal._physics.frame import read_by
from jaxmodal._physics.observation import FREQUENCY_NOISE, Readings
from jaxmodal._physics.physics import Physics
from jaxmodal._physics.posterior import Posterior, make_posterior
from jaxmodal._physics.space import Space
from jaxmodal._structures.measurements import Batch, Measurements
from jaxmodal._structures.noise import noise_share

# In log evidence. The stated noise stands until a larger one explains the data far better.
_NOISE_PROOF, _PAST_THE_BEST = 2.5, 1.0
_DOUBLINGS = 8
_LEAST_NOISE = 0.004  # of a mode's largest value; less hides in any discrepancy
# A large discrepancy mimics noise, so below this share the evidence may fall before it rises.
_ANY_DIP_IS_PAST = 0.15

Frequencies = Float[np.ndarray, "realizations modes"] | None


class Inference(NamedTuple):
    """Some physics as the sensors of some measurements see it. Needs float64."""

    setup: Setup
    space: Space
    reader: Float[np.ndarray, "sensors freedoms"]
    is_hasty: bool

    @classmethod
    def of(
        cls, physics: Physics, structure: Any, data: Measurements, reproducible: bool = False
    ) -> Self:
        prior, space = physics._bind(structure, data.sensors.places, data.mode_numbers)
        reader, aims = read_by(structure, space, data.sensors.places)
        # One program serves all refits. Without steps, a few take less time than compiling well.
        is_hasty = len(data.shapes) <= FEW and not (reproducible or prior.search.rounds)
        return cls(run_compiled(engine.set_up, prior, reader, aims), space, reader, is_hasty)

    def as_stated(self, shapes: Batch, noise: Batch, hertz: Frequencies) -> Fitted:
        """Take the noise at its word."""
        if hertz is not None:
            shapes = np.concatenate([shapes, np.log(hertz)[:, None]], axis=1)
        is_slow = bool(self.setup.prior.search.rounds)
        with threadpool_limits(1, "blas"):  # faster on small matrices, with the same digits always
            return map_realizations(_fit, (self.setup,), shapes, noise, not self.is_hasty, is_slow)

    def believed(
        self, shapes: Batch, noise: Batch, hertz: Frequencies
    ) -> tuple[Fitted, Float[np.ndarray, "realizations"]]:
        """Double the noise until the evidence is past its peak. Also returns the factor on it."""
        kept = self.as_stated(shapes, noise, hertz)
        factors, best = np.ones(len(shapes)), kept.findings.shape_evidence.copy()
        to_beat, share = best + _NOISE_PROOF, noise_share(shapes, noise)
        with np.errstate(divide="ignore"):  # readings that are stated to be exact stay so
            first = 2 ** np.ceil(np.log2(np.maximum(2, _LEAST_NOISE / share)))
        rows = np.flatnonzero(kept.findings.noise_in_doubt & np.isfinite(first * best))
        for doubling in range(_DOUBLINGS):
            if not rows.size:
                break
            factor, own = first[rows] * 2**doubling, None if hertz is None else hertz[rows]
            tried = self.as_stated(shapes[rows], factor[:, None, None] * noise[rows], own)
            evidence = tried.findings.shape_evidence
            wins = evidence > np.maximum(to_beat, best)[rows]
            for field, values in zip(*map(jax.tree.leaves, (kept, tried)), strict=True):
                field[rows[wins]] = values[wins]
            factors[rows[wins]] = factor[wins]
            best[rows] = np.fmax(best[rows], evidence)
            is_promising = evidence > best[rows] - _PAST_THE_BEST
            rows = rows[is_promising | (factor * share[rows] < _ANY_DIP_IS_PAST)]
        kept.findings.shape_evidence[factors > 1] -= _NOISE_PROOF
        return kept, factors

    def posterior(
        self, fitted: Fitted, shapes: Batch, noise: Batch, hertz: Frequencies
    ) -> Posterior:
        prior, layout = self.setup.prior, jax.device_get(self.setup.layout)
        system, cases = jax.device_get((prior.system, prior.cases))
        log_hertz = None if hertz is None else np.log(hertz)
        readings = Readings(shapes, noise, log_hertz, np.full(len(shapes), FREQUENCY_NOISE))
        return make_posterior(system, self.space, layout, cases, readings, fitted)


def _fit(setup: Setup, readings: Array, noise: Array) -> Fitted:
    """A last row of the readings holds any log frequencies."""
    log_hertz = readings[-1] if len(readings) > len(noise) else None
    return engine.fit(setup, Readings(readings[: len(noise)], noise, log_hertz, FREQUENCY_NOISE))
