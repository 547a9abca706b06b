"""Any `Physics` as a method of `expand`, and "beam" as the one that needs only a structure."""

from dataclasses import replace
from typing import Any

import numpy as np

from jaxmodal._methods.method import Fit, Options
from jaxmodal._methods.physics.batch import Inference
from jaxmodal._methods.physics.diagnosis import faults, symptoms
from jaxmodal._physics.physics import Physics, UndefinedPhysics
from jaxmodal._physics.posterior import root_of
from jaxmodal._physics.priors.beam import HIGHEST_MODE, beam_physics
from jaxmodal._results.doubts import Cause
from jaxmodal._results.gains import Suspect, gains_of
from jaxmodal._status import Status
from jaxmodal._structures.measurements import Measurements

OPTIONS = ()


def fit(structure: Any, data: Measurements, options: Options) -> Fit:
    """Method "beam"."""
    return fit_physics(beam_physics(structure, data.mode_numbers), structure, data, options)


def suits(structure: Any, data: Measurements, options: Options) -> bool:
    return data.mode_numbers.max() <= HIGHEST_MODE


def fit_physics(
    physics: Physics, structure: Any, data: Measurements, options: Options, is_brief: bool = False
) -> Fit:
    """Unless brief, a single realisation is searched for faults, which replace their symptoms."""
    inference = Inference.of(physics, structure, data, options.reproducible)
    count, seeks_faults, undefined = len(data.shapes), not (data.batched or is_brief), {}
    try:
        physics._check(inference.setup.prior)
    except UndefinedPhysics as error:
        if not data.batched:
            raise
        undefined = {str(error): np.ones(count, dtype=bool)}
        data = replace(data, shapes=np.full_like(data.shapes, np.nan))
    with np.errstate(invalid="ignore"):  # NaN marks a failure, as it does in compiled code
        fitted, factors = inference.believed(data.shapes, data.noise, data.frequencies)
        noise = data.noise * factors[:, None, None]
        posterior = inference.posterior(fitted, data.shapes, noise, data.frequencies)
    found, flat = fitted.findings, (count, -1, len(data.mode_numbers))
    mean, std = posterior.mean.reshape(flat), posterior.std.reshape(flat)
    is_finite = np.isfinite(std).all(axis=(1, 2)) & np.isfinite(posterior.log_evidence)
    mean[~is_finite] = std[~is_finite] = np.nan
    suspects, causes = list[Suspect](), list[Cause]()
    if seeks_faults and is_finite.all():
        suspects, causes = faults(physics, structure, data, inference, found, factors[0] > 1)
    doubts = dict.fromkeys(causes, is_finite) or symptoms(
        physics, structure, data, found, factors, mean
    )
    doubts = dict.fromkeys(physics._doubts, is_finite) | doubts
    return Fit(
        mean=mean,
        std=std,
        status=np.select([~is_finite, ~posterior.converged], [Status.NOT_FINITE, Status.UNSETTLED]),
        beam_weight=found.paired,
        sensor_gains=gains_of(suspects, len(data.sensors))[None] if seeks_faults else None,
        posterior=posterior,
        warnings=undefined or {text: applies & is_finite for text, applies in doubts.items()},
        **_bands(structure, inference, fitted.moments.blocks),
    )


def _bands(structure: Any, inference: Inference, blocks: np.ndarray) -> dict[str, Any]:
    if structure.kind == "model":
        return {}
    space, anchors = inference.space, np.asarray(inference.setup.prior.system.traits.anchors)
    at_nodes, of_steps = np.split(blocks, [len(space.nodes)], axis=-1)
    drift = space.drift_covariance(of_steps, anchors)
    if structure.kind == "line":
        return {"_drift_std": root_of(drift)}
    return {"covariance": space.covariance(at_nodes), "drift_covariance": drift}
