"""Whether one realisation is far likelier with a faulty sensor, or with its mass upside down.

Each sensor is predicted without its own readings, which suggests a few faults. The evidence of the
data with each fault undone then decides. Nothing is corrected in the result.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np
from jaxtyping import Float

from jaxmodal._methods.beam.inference import Inference
from jaxmodal._methods.beam.mixture import Findings
from jaxmodal._results.doubts import Cause
from jaxmodal._results.gains import Readings, Suspect, faulty_sensors, gains_of
from jaxmodal._structures.line import Structure
from jaxmodal._structures.measurements import Batch, Measurements

_REVERSED_MASS = -5.0  # its log odds, before any data
# Trying it takes a second bank, so the mass must be lopsided and the discrepancy large.
_LOPSIDED, _POOR_FIT = 0.1, 0.07

_MASS_WARNING = Cause(
    "the mass looks upside down: the readings fit far better with its order reversed. It is read "
    "from the lowest station up, so if it lists the roof first, reverse it (for a matrix in a "
    "file, --roof-first)"
)


def diagnose(
    structure: Structure, data: Measurements, inference: Inference, fit: Findings, is_noisier: bool
) -> tuple[Float[np.ndarray, "sensors"], list[Cause]]:
    """Each sensor's gain, and a warning for each fault that is likelier than not."""
    faults = _faulty_sensors(structure, data, inference, fit.log_evidence[0])
    if is_noisier or fit.discrepancy[0] > _POOR_FIT:
        mass_odds = _evidence_if_reversed(structure, data) - fit.log_evidence[0] + _REVERSED_MASS
        if mass_odds > sum(x.log_odds for x in faults):
            return np.ones(len(data.sensors)), [_MASS_WARNING]
    warnings = [x.warning(data.sensors.names[x.sensor]) for x in faults]
    return gains_of(faults, len(data.sensors)), warnings


def _faulty_sensors(
    structure: Structure, data: Measurements, inference: Inference, log_evidence: float
) -> list[Suspect]:
    reader = inference.grid.reader(structure.normalize(data.sensors.places))

    def predict(shapes: Batch, noise: Batch) -> tuple[Batch, Batch]:
        fits = inference.as_stated(shapes, noise)
        return reader @ fits.mean, np.abs(reader @ fits.std)

    evidence = partial(_evidence, inference)
    return faulty_sensors(data.shapes[0], data.noise[0], log_evidence, predict, evidence)


def _evidence(
    inference: Inference, variants: Sequence[tuple[Readings, Readings]]
) -> Float[np.ndarray, "variants"]:
    shapes, noise = np.stack(variants, axis=1)
    return inference.summary(shapes, noise)[0].findings.log_evidence


def _evidence_if_reversed(structure: Structure, data: Measurements) -> float:
    moving = np.ix_(*[~structure.fixed] * structure.mass.ndim)
    reversed_mass = structure.mass.copy()
    reversed_mass[moving] = np.flip(structure.mass[moving])
    if np.abs(reversed_mass - structure.mass).sum() < _LOPSIDED * np.abs(structure.mass).sum():
        return -np.inf
    upside_down = Structure(structure.heights, reversed_mass, structure.supports)
    inference = Inference.of(upside_down, data.sensors.places, data.mode_numbers)
    return _evidence(inference, [(data.shapes[0], data.noise[0])])[0]
