"""`locate_damage`: each storey tested against the posterior of the first survey."""

from __future__ import annotations

import warnings
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from jaxmodal._compute.batching import map_realizations
from jaxmodal._compute.small import Array
from jaxmodal._damage.hypotheses import CAUSES, Verdict, judge
from jaxmodal._damage.result import Damage
from jaxmodal._damage.signatures import Storeys, signatures, storeys_of
from jaxmodal._damage.surveys import Surveys, align
from jaxmodal._errors import InputError, ModalWarning, check_count
from jaxmodal._methods.physics.batch import Inference
from jaxmodal._physics import engine
from jaxmodal._physics.observation import FREQUENCY_NOISE, Readings
from jaxmodal._physics.physics import Physics, constant
from jaxmodal._physics.posterior import Own, Shared, ask
from jaxmodal._physics.priors.beam import beam_physics
from jaxmodal._physics.space import Space
from jaxmodal._progress import showing_progress
from jaxmodal._results.wording import significant
from jaxmodal._structures.building import Building
from jaxmodal._structures.channels import Channels
from jaxmodal._structures.line import Structure
from jaxmodal._structures.measurements import Measurements, check_measurements

MOST_STOREYS = 200
_DRAWS = 8
_LIKELY, _POOR_FIT, _WEATHER = 0.5, 4.0, 0.02  # a probability, a mean square, a share
_NOT_COMPARED = "the surveys cannot be compared: no mode is in both and is one of the physics"
_NO_LOSS_FITS = (
    "the surveys differ in a way that fits no loss of stiffness in one or two places, as after a "
    "retrofit, added mass or damage all over; or the noise is understated"
)
_MORE_THAN_THE_LOSS = (
    "the loss does not explain the whole change, so its place is less sure than stated; there may "
    "be more damage, or the noise is understated"
)


def locate_damage(
    structure: Structure | Building,
    sensors: ArrayLike | Channels,
    before: ArrayLike,
    after: ArrayLike,
    noise: ArrayLike | str | None = None,
    frequencies: tuple[ArrayLike | None, ArrayLike | None] | None = None,
    frequency_noise: float = FREQUENCY_NOISE,
    physics: Physics | None = None,
    *,
    sensors_after: ArrayLike | Channels | None = None,
    noise_after: ArrayLike | str | None = None,
    mode_numbers: ArrayLike | None = None,
    progress: bool = False,
) -> Damage:
    """Whether and where stiffness was lost between two surveys of the modes.

    On a span, a storey is the length between two stations.

    Args:
        structure, sensors: A `Structure` and heights, or a `Building` and `Channels`.
        before, after: (sensors, modes), of any scale and sign, or batches. The second survey's
            modes may differ in order and number. NaN means not measured.
        noise: As for `expand`. A number is in the units of the first survey, and is carried over
            to the second one's scale.
        frequencies: In Hz: those before, and those after. A factor on all of them is no damage.
        frequency_noise: The standard deviation of a frequency's logarithm, in each survey.
        physics: By default that of method "beam". See also `model_physics`.
        sensors_after: If the second survey's differ. Those in both are compared.
        noise_after: If the second survey's differs, in its own units.
        mode_numbers: Which modes of a line the first survey's are, if not 1, 2, 3, ...
        progress: As for `expand`.

    Raises:
        InputError: The input cannot be used. Doubtful results warn with `ModalWarning`.
    """
    if not isinstance(structure, Structure | Building):
        raise InputError(f"locate_damage needs a Structure or Building, not {structure!r:.60}")
    if not isinstance(physics, Physics | None):
        raise InputError(f"physics must be a jaxmodal.Physics, not {type(physics).__name__}")
    check_count("the number of storeys", len(structure.heights) - 1, most=MOST_STOREYS)
    hertz = _two_sets(frequencies)
    first = _checked("before", structure, sensors, before, noise, mode_numbers, hertz[0])
    places, own_noise = sensors if sensors_after is None else sensors_after, noise_after is not None
    second = _checked(
        "after", structure, places, after, noise_after if own_noise else "1%", None, hertz[1]
    )
    surveys = align(first, second, float(constant("frequency_noise", frequency_noise)), own_noise)
    physics = physics or beam_physics(structure, first.mode_numbers)
    with showing_progress(progress), jax.enable_x64(True), threadpool_limits(1, "blas"):
        verdict, paired = _judged(physics, structure, first, surveys)
    found = _concluded(structure, physics, first, second, surveys, verdict, paired)
    for text in found.warnings:
        warnings.warn(text, ModalWarning, stacklevel=2)
    return found


def _two_sets(frequencies: Any) -> Any:
    if frequencies is None:
        return None, None
    if not hasattr(frequencies, "__len__") or len(frequencies) != 2:
        raise InputError("frequencies must be a pair: those before, and those after")
    return frequencies


def _checked(name: str, *given: Any) -> Measurements:
    try:
        return check_measurements(*given)
    except InputError as error:
        raise InputError(f"the survey {name}: {error}") from None


def _judged(
    physics: Physics, structure: Any, first: Measurements, surveys: Surveys
) -> tuple[Verdict, Float[np.ndarray, "realizations modes"]]:
    """For each pair, with the probability that each mode is one of the physics."""
    inference = Inference.of(physics, structure, first)
    prior = inference.setup.prior
    physics._check(prior)
    storeys = storeys_of(physics, structure, prior.system, inference.space, first.mode_numbers)
    function = _one_pair if first.frequencies is None else _one_pair_with_frequencies
    given = (inference.setup, inference.space, storeys), surveys.values, surveys.noise
    return map_realizations(function, *given, is_slow=bool(prior.search.rounds))


def _one_pair(
    setup: engine.Setup,
    space: Space,
    storeys: Storeys,
    values: Float[Array, "2 sensors+1 modes"],
    noise: Float[Array, "2 sensors+1 modes"],
    with_frequencies: bool = False,
) -> tuple[Verdict, Float[Array, "modes"]]:
    prior, log_hertz = setup.prior, values[0, -1] if with_frequencies else None
    readings = Readings(values[0, :-1], noise[0, :-1], log_hertz, noise[0, -1, 0])
    kept, _, findings = engine.fit(setup, readings)
    shared = Shared(prior.system, space, setup.layout, prior.cases, None)
    drawn = ask(
        shared, Own(readings, kept), jax.random.key(0), _DRAWS, partial(signatures, storeys)
    )
    values = jnp.where(findings.paired > _LIKELY, values, jnp.nan)
    return judge(drawn, storeys.chances, values.mT, noise.mT), findings.paired


def _one_pair_with_frequencies(*given: Any) -> tuple[Verdict, Float[Array, "modes"]]:
    return _one_pair(*given, with_frequencies=True)  # type: ignore[misc]


def _concluded(
    structure: Structure | Building,
    physics: Physics,
    first: Measurements,
    second: Measurements,
    surveys: Surveys,
    verdict: Verdict,
    paired: Float[np.ndarray, "realizations modes"],
) -> Damage:
    causes, is_batch = (
        dict(zip(CAUSES, verdict.causes.T, strict=True)),
        first.batched or second.batched,
    )
    is_compared = np.sum((paired > _LIKELY) & (surveys.matches >= 0), axis=1) > 0
    probability = np.where(is_compared, causes["one"] + causes["two"], np.nan).clip(max=1)
    other, is_off = (
        causes["stiffer"] + causes["heavier"] + causes["spread"],
        verdict.by_sensor > _LIKELY,
    )
    doubts = {
        _NOT_COMPARED: np.isnan(probability),
        _NO_LOSS_FITS: other > _LIKELY,
        _MORE_THAN_THE_LOSS: (probability > _LIKELY) & (verdict.misfit > _POOR_FIT),
    }
    if hidden := structure.blind_spot(first.sensors):
        doubts[f"no channel reads {hidden}, so a loss there cannot be found"] = is_compared
    for number, chances in zip(first.mode_numbers, paired.T, strict=True):
        text = f"mode {number} is unlike any of physics {physics.name!r}, and is not compared"
        doubts[text] = chances <= _LIKELY
    for name, applies, gains in zip(first.sensors.names, is_off.T, verdict.gains.T, strict=True):
        factor = "" if is_batch else f" by a factor of {significant(gains[0])}"
        text = f"the gain or sign of the sensor at {name} changed{factor}, so it is left out"
        doubts[text] = applies
    count = "in {:,} of {:,} pairs, " if is_batch else ""
    texts = [count.format(x.sum(), len(x)) + text for text, x in doubts.items() if x.any()]
    notes, moved = surveys.notes, verdict.frequency_factor[0] - 1
    if not is_batch and abs(moved) > _WEATHER:
        notes.append(
            f"the frequencies moved by {moved:+.1%} on average. What all of them share is taken "
            "for weather, and an even loss in every storey would look the same"
        )
    known = np.where(is_compared, 1, np.nan)[:, None]
    found = Damage(
        probability=probability,
        two_places=causes["two"],
        other_change=other,
        by_storey=known * verdict.by_storey,
        loss=known * verdict.loss,
        loss_band=known * verdict.loss_band.swapaxes(0, 1),
        unseen_loss=np.where(is_compared[:, None], verdict.unseen_loss, 1),
        alike=verdict.alike,
        sensor_gains=np.where(is_off, verdict.gains, 1.0),
        frequency_factor=verdict.frequency_factor,
        matches=surveys.matches,
        structure=structure,
        sensors=first.sensors.places,
        mode_numbers=first.mode_numbers,
        method=physics.name,
        warnings=tuple(
            dict.fromkeys([*first.warnings, *second.warnings, *physics._doubts, *texts])
        ),
        notes=tuple(notes),
    )
    return found if is_batch else found[0]
