"""The fit of a line, and what it has to say about the data."""

import numpy as np

from jaxmodal._compute.lanes import platform
from jaxmodal._methods.beam.diagnosis import diagnose
from jaxmodal._methods.beam.inference import Inference
from jaxmodal._methods.beam.mixture import Findings
from jaxmodal._methods.beam.posterior import BeamPosterior
from jaxmodal._methods.beam.symptoms import fallbacks, outvoted_frequencies, understated_noise
from jaxmodal._methods.method import Fit, Options
from jaxmodal._results.doubts import Cause, Doubts, overlapping_modes
from jaxmodal._status import Status
from jaxmodal._structures.line import Structure
from jaxmodal._structures.measurements import Measurements

# A cosine in the given mass. It is high, as a rotor that the mass lacks makes sound modes overlap.
_OVERLAP = 0.9
_LIKELY, _SURE = 0.5, 0.8  # that a given frequency is wrong; that some are
_IF_MODES_OVERLAP = (
    "Leave out a mode that mainly twists or moves in another direction, and check the sensors' "
    "heights and signs, and the mass"
)


def fit_line(structure: Structure, data: Measurements, options: Options) -> Fit:
    """A single realisation is also searched for faults, which then replace their symptoms."""
    inference = Inference.of(structure, data.sensors.places, data.mode_numbers)
    on_accelerator = data.batched and platform() != "cpu"
    inference = inference._replace(is_compiled=options.reproducible or on_accelerator)
    summary, factors = inference.summary(data.shapes, data.noise, data.frequencies)
    findings = summary.findings
    mean, std = inference.at_stations(summary)
    is_finite = np.isfinite(std).all(axis=(1, 2))
    gains, causes = None, list[Cause]()
    if not data.batched and is_finite.all():
        gains, causes = diagnose(structure, data, inference, findings, factors[0] > 1)
    symptoms = (
        understated_noise(data, factors)
        | fallbacks(data, findings.beam_weight, "beam", "its mode number, the supports or the mass")
        | _wrong_frequencies(data, findings)
        | overlapping_modes(
            structure, data, mean, findings.beam_weight >= 0.5, _OVERLAP, _IF_MODES_OVERLAP
        )
    )
    return Fit(
        mean=mean,
        std=std,
        status=np.where(is_finite, Status.CONVERGED, Status.NOT_FINITE),
        beam_weight=findings.beam_weight,
        sensor_gains=None if gains is None else gains[None],
        joint=BeamPosterior(structure, data.sensors.places, data.mode_numbers),
        warnings=dict.fromkeys(causes, is_finite) if causes else symptoms,
    )


def _wrong_frequencies(data: Measurements, findings: Findings) -> Doubts:
    is_sure = findings.wrong_frequency.sum(axis=1) > _SURE
    is_named = findings.wrong_frequency[:, :-1] > _LIKELY
    together = (
        "the frequencies disagree with the shapes, so they are ignored; give them in Hz, not as "
        "periods, and in the order of the modes, or leave them out"
    )
    return outvoted_frequencies(data, is_named) | {together: is_sure & ~is_named.any(axis=1)}
