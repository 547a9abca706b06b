"""One chunk of a study: draw the errors, expand, and score against the truth."""

import inspect
import re
import traceback

import jax
import numpy as np
from jaxtyping import Float

from jaxmodal._compute.threads import on_one_core
from jaxmodal._errors import InputError
from jaxmodal._methods.expand import expand_checked
from jaxmodal._methods.method import Options
from jaxmodal._methods.registry import resolve_method
from jaxmodal._results.expansion import Expansion
from jaxmodal._structures.measurements import check_measurements
from jaxmodal.study import _draws
from jaxmodal.study._code import Code, describe, frames_of, importable
from jaxmodal.study._plan import Job
from jaxmodal.study._record import NAMES, PAPER_NAMES, Chunk, Record, blank_record
from jaxmodal.study._workers import Environment, worker_environment


def simulate(job: Job, chunk: Chunk) -> tuple[Record, Environment]:
    """What is kept of each realisation, and what computed it.

    Raises:
        InputError: Trying again would not help, since an option or the user's code is at fault.
    """
    try:
        with on_one_core():
            result = realize(job, np.arange(chunk.start, chunk.stop))
            return _scored(result, job, chunk), worker_environment()
    except (Exception, SystemExit) as error:
        if (failure := _failure(error, job, chunk)) is None:
            raise
    raise failure  # out here it holds none of the user's objects, which might not travel


def realize(job: Job, indices: np.ndarray, *, batched: bool = True) -> Expansion:
    """The expansion of these consecutive realisations, whatever others are computed with them."""
    case, truth, entry = job.combination, job.truth, job.entry
    noise = truth.deviations(case.noise, case.sensors)
    shapes = truth.read(case.sensors)
    if case.gain_error:
        shapes = shapes * _draws.sensor_gains(job.seed, indices, case.sensors, case.gain_error)
    shapes = shapes + noise * _unit_noise(job, indices)
    hertz = None
    if entry.gets_frequencies:
        modes, error = len(truth.mode_numbers), case.frequency_error
        hertz = truth.frequencies * _draws.frequency_factors(job.seed, indices, modes, error)
    structure, places = truth.assumed(job.seed, case.mass_error), truth.places(case.sensors)
    shapes = shapes if batched else shapes[0]
    data = check_measurements(structure, places, shapes, noise, truth.mode_numbers, hertz)

    choices, modules = dict(entry.choices), {}
    for role, code in job.code.items():
        choices[role], imported = code.unpack()
        modules.update(imported)
    method = resolve_method(choices.pop("method"))
    if case.penalty is not None:
        choices["penalty"] = case.penalty
    if entry.takes_model:
        choices["model_shapes"] = truth.model(case.entry)
    options = Options(**choices, reproducible=True, first_realization=int(indices[0]))
    with importable(modules):
        return expand_checked(structure, data, method, options)


def _unit_noise(job: Job, indices: np.ndarray) -> _draws.Errors:
    case, modes = job.combination, len(job.truth.mode_numbers)
    if not case.noise_correlation:
        return _draws.standard_noise(job.seed, indices, case.sensors, modes)
    noise = job.truth.correlated_noise(job.seed, indices, case.noise_correlation)
    row_of = {place: row for row, place in enumerate(job.truth.everywhere)}
    return noise[:, [row_of[place] for place in case.sensors]]


def _scored(result: Expansion, job: Job, chunk: Chunk) -> Record:
    names = PAPER_NAMES if result.hyperparameters is None else list(result.hyperparameter_names)
    record = blank_record(len(result.mean), len(result.mode_numbers), len(names), len(job.scores))
    for name, scores in job.truth.scores(result).items():
        record[name][:] = scores
    has_result = np.isfinite(result.mean).reshape(len(result.mean), -1).all(axis=1)
    for column, code in enumerate(job.scores.values()):
        for row in np.flatnonzero(has_result).tolist():
            one = result[np.array([row])][0]  # a copy, which the score is free to change
            record["scores"][row, :, column] = _own_score(code, one, job, chunk.start + row)
    for name in ("hyperparameters", "objective", "penalty", "status"):
        if (values := getattr(result, name)) is not None:
            record[name][:] = values
    return record if names == PAPER_NAMES else record | {NAMES: np.array(names)}


def _own_score(code: Code, result: Expansion, job: Job, number: int) -> Float[np.ndarray, "*modes"]:
    try:
        function, modules = code.unpack()
        with importable(modules), jax.enable_x64(True):
            values = np.asarray(function(result, job.truth.shapes.copy()))
        modes = len(result.mode_numbers)
        if values.dtype.kind not in "biuf" or values.shape not in ((), (modes,)):
            found = f"shape {values.shape}" if values.dtype.kind in "biuf" else f"{values!s:.60}"
            raise InputError(f"expected a real number, or one per mode ({modes}), not {found}")
    except (Exception, SystemExit) as error:
        error.add_note(f"This came from score {code.name!r}, in realisation {number}.")
        raise
    return values


def _failure(error: BaseException, job: Job, chunk: Chunk) -> InputError | None:
    """If the user is at fault, which function and realisation. Its note is the traceback."""
    notes = " ".join(getattr(error, "__notes__", []))
    if score := re.search(r"from (score '.*?')", notes):
        who = f"{score[1]} of {job.entry.name!r}"
    elif code := job.code:
        suspects = {role: x for role, x in code.items() if _passed_through(error, x)} or code
        who = " or ".join(f"{role} {x.name!r}" for role, x in suspects.items())
        if "method" not in code or code["method"].name != job.entry.name:
            who += f" of {job.entry.name!r}"
    else:
        is_option = isinstance(error, InputError)
        return InputError(f"methods: {job.entry.name!r}: {error}") if is_option else None
    # A method is called a realisation at a time. A kernel is traced once, for all of them.
    noted = re.findall(r"in (realisation \d+)", notes)
    when = noted[-1] if noted else f"the chunk from realisation {chunk.start} to {chunk.stop - 1}"
    failure = InputError(
        f"{who} failed in {when} of combination {chunk.combination}: {describe(error)}. "
        "Finished chunks are kept"
    )
    failure.add_note("".join(traceback.format_exception(error)))
    return failure


def _passed_through(error: BaseException, code: Code) -> bool:
    try:
        function = code.unpack()[0]
    except Exception:  # that is what failed
        return True
    function = inspect.unwrap(getattr(function, "func", getattr(function, "function", function)))
    body = getattr(function, "__code__", None) or getattr(type(function).__call__, "__code__", None)
    return any(frame.f_code is body for frame, _ in frames_of(error))
