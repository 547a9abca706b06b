"""What a fit says of the data: a faulty sensor, a wrong noise or frequency, or a foreign mode.

Nothing is corrected in the result.
"""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np
from jaxtyping import Bool, Float

from jaxmodal._methods.physics.batch import Inference
from jaxmodal._physics.engine import Fitted
from jaxmodal._physics.explanation import Findings
from jaxmodal._physics.physics import Physics
from jaxmodal._physics.posterior import root_of
from jaxmodal._physics.priors.beam import BeamPhysics
from jaxmodal._results.doubts import Cause, Doubts, overlapping_modes, understated_noise
from jaxmodal._results.gains import Readings, Suspect, faulty_sensors
from jaxmodal._structures.line import Structure
from jaxmodal._structures.measurements import Batch, Measurements

_LUCK = 5.0  # in log evidence, between two searches that step through the same data
_POOR_FIT, _POOR_AFTER_CURE = 0.07, 0.05  # discrepancies
_REVERSED_MASS = -5.0  # its log odds, before any data
_LOPSIDED = 0.1  # trying a reversed mass takes a second bank, so it must differ by this share
_LIKELY, _SURE = 0.5, 0.8  # that a given frequency is wrong; that some are
# A cosine in the mass. A line's is high, as a rotor that the mass lacks makes sound modes overlap.
_LINE_OVERLAP = (
    0.9,
    "Leave out a mode that mainly twists or moves in another direction, and check the sensors' "
    "heights and signs, and the mass",
)
_BUILDING_OVERLAP = (
    0.5,
    "Check whether all the channels on one wall are reversed, that channels and floors have one "
    "origin, and the floors' inertia",
)
_SUSPECTS = {
    "line": "its mode number, the supports or the mass",
    "building": "the channels' places and directions, the supports or the floors",
    "model": "the sensors' rows and signs",
}
_MASS_WARNING = Cause(
    "the mass looks upside down: the readings fit far better with its order reversed. It is read "
    "from the lowest station up, so if it lists the roof first, reverse it (for a matrix in a "
    "file, --roof-first)"
)
_MOST_RIGID = 6
_NUMBERS_WARNING = Cause(
    "the mode numbers seem to count rigid-body modes: the readings fit better if the lowest is "
    "mode 1. Number the modes that bend from 1, with mode_numbers or --mode-numbers"
)


def faults(
    physics: Physics,
    structure: Any,
    data: Measurements,
    inference: Inference,
    fit: Findings,
    is_noisier: bool,
) -> tuple[list[Suspect], list[Cause]]:
    """Of one realisation: the sensors that seem off, and a warning for each likely fault."""
    found = _faulty_sensors(data, inference, fit.shape_evidence[0])
    if isinstance(physics, BeamPhysics) and isinstance(structure, Structure):
        odds = _evidence_if_renumbered(physics, data) - fit.shape_evidence[0]
        if odds > sum(x.log_odds for x in found):
            return [], [_NUMBERS_WARNING]
    is_poor = is_noisier or fit.discrepancy.max() > _POOR_FIT
    if is_poor and isinstance(physics, BeamPhysics) and isinstance(structure, Structure):
        odds = _evidence_if_reversed(physics, data) - fit.shape_evidence[0] + _REVERSED_MASS
        if odds > sum(x.log_odds for x in found):
            return [], [_MASS_WARNING]
    return found, [x.warning(data.sensors.names[x.sensor]) for x in found]


def symptoms(
    physics: Physics,
    structure: Any,
    data: Measurements,
    fit: Findings,
    factors: np.ndarray,
    mean: np.ndarray,
) -> Doubts:
    """The warnings for a batch, where no fault is known."""
    reference = "building" if structure.kind == "building" else "beam"
    unlike = (
        f"any reference {reference}'s"
        if isinstance(physics, BeamPhysics)
        else f"any of physics {physics.name!r}"
    )
    inputs = _SUSPECTS[structure.kind]
    doubts = understated_noise(physics.name, data, factors) | {
        f"mode {number} is unlike {unlike}, so it falls back on a model-free fit with a wider "
        f"band; correct {inputs} if one is wrong, or leave that mode out": weight < 0.5
        for number, weight in zip(data.mode_numbers, fit.paired.T, strict=True)
    }
    overlap = _BUILDING_OVERLAP if structure.kind == "building" else _LINE_OVERLAP
    doubts |= _wrong_frequencies(data, fit.wrong_frequency)
    return doubts | overlapping_modes(structure, data, mean, fit.paired >= 0.5, *overlap)


def _faulty_sensors(data: Measurements, inference: Inference, log_evidence: float) -> list[Suspect]:
    is_stepped = bool(inference.setup.prior.search.rounds)

    def hertz(batch: Batch) -> np.ndarray | None:
        return None if data.frequencies is None else data.frequencies.repeat(len(batch), axis=0)

    def predict(shapes: Batch, noise: Batch) -> tuple[Batch, Batch]:
        return _at_sensors(inference, inference.as_stated(shapes, noise, hertz(shapes)))

    def fits(variants: Sequence[tuple[Readings, Readings]]) -> Findings:
        shapes, noise = np.stack(variants, axis=1)
        return inference.believed(shapes, noise, hertz(shapes))[0].findings

    given = data.shapes[0], data.noise[0]
    found = faulty_sensors(
        *given, log_evidence, predict, lambda x: fits(x).shape_evidence, _LUCK * is_stepped
    )
    for fault in found:
        given = fault.corrected(*given)
    # If the fit is still poor, the structure is unlike the prior, and any change might help.
    is_foreign = found and is_stepped and fits([given]).discrepancy.mean() > _POOR_AFTER_CURE
    return [] if is_foreign else found


def _at_sensors(inference: Inference, fitted: Fitted) -> tuple[Batch, Batch]:
    """The mean there, and a bound on its standard deviation."""
    mean, blocks = fitted.moments.mean, fitted.moments.blocks
    reader = inference.reader.reshape(len(inference.reader), *mean.shape[-2:])
    variance = np.einsum("san,rmabn,sbn->rsmn", reader, blocks[..., : mean.shape[-1]], reader)
    return np.einsum("san,rman->rsm", reader, mean), root_of(variance).sum(axis=-1)


def _evidence_if_reversed(physics: BeamPhysics, data: Measurements) -> float:
    structure = physics.structure
    moving, mass = np.ix_(*[~structure.fixed] * structure.mass.ndim), structure.mass.copy()
    mass[moving] = np.flip(structure.mass[moving])
    if np.abs(mass - structure.mass).sum() < _LOPSIDED * np.abs(structure.mass).sum():
        return -np.inf
    upside_down = Structure(structure.heights, mass, structure.supports)
    return _evidence(physics._moved_to(upside_down), data)


def _evidence_if_renumbered(physics: BeamPhysics, data: Measurements) -> float:
    """A free structure's, if its lowest measured mode is the first that bends."""
    skipped = data.mode_numbers.min() - 1
    if physics.structure.supports != "free-free" or not 0 < skipped <= _MOST_RIGID:
        return -np.inf
    renumbered = copy(physics)
    renumbered.numbers = data.mode_numbers - skipped
    return _evidence(renumbered, replace(data, mode_numbers=renumbered.numbers))


def _evidence(physics: BeamPhysics, data: Measurements) -> float:
    inference = Inference.of(physics, physics.structure, data)
    fitted, _ = inference.believed(data.shapes, data.noise, data.frequencies)
    return fitted.findings.shape_evidence[0]


def _wrong_frequencies(
    data: Measurements, chances: Float[np.ndarray, "realizations modes+1"]
) -> Doubts:
    is_named: Bool[np.ndarray, "realizations modes"] = chances[:, :-1] > _LIKELY
    together = (
        "the frequencies disagree with the shapes, so they are ignored; give them in Hz, not as "
        "periods, and in the order of the modes, or leave them out"
    )
    return {
        f"the frequency of mode {number} disagrees with the shapes and the other frequencies, so "
        "it is ignored; correct it, or give NaN for it": applies
        for number, applies in zip(data.mode_numbers, is_named.T, strict=True)
    } | {together: (chances.sum(axis=1) > _SURE) & ~is_named.any(axis=1)}
