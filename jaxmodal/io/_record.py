"""A result as named values, which is how the stored formats hold it."""

from __future__ import annotations

from base64 import b64decode
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

import jaxmodal
from jaxmodal._errors import InputError
from jaxmodal._results.expansion import Expansion
from jaxmodal._results.views import kinds, view_class, view_of
from jaxmodal._status import Status
from jaxmodal.io._formats.numpy import arrays_in

if TYPE_CHECKING:
    from jaxmodal._analysis.validation import Validation

# A result is stored in the oldest format that can hold it, so that older releases open what they
# can. Format 1 is for lines. Format 2 names the kind of structure, on which the shapes depend.
# Format 3 adds a posterior, the band on a line's drift, and a plan for each floor.
NEWEST_FORMAT = 3
_FIRST_KIND = "line"

_OPTIONAL = (
    *("std", "hyperparameters", "objective", "penalty", "evaluations", "beam_weight"),
    *("frequencies", "sensor_gains"),
)
_SINCE_FORMAT_2 = (
    "covariance",
    "drift_covariance",
    "model_modes",
    "model_mac",
    "model_frequencies",
)
_WHOLE_NUMBERS = ("evaluations", "model_modes")
_ARRAYS = ("mean", *_OPTIONAL, "shapes", "noise")


class Output(NamedTuple):
    """What a writer is given. Each uses as much as its format can hold."""

    result: Expansion
    title: str = ""
    notes: tuple[str, ...] = ()
    validation: Validation | None = None
    inputs: tuple[str, ...] = ()


def to_record(result: Expansion) -> dict[str, Any]:
    """Arrays, text and plain values. What the method does not have is None."""
    kind, stored = result.structure.kind, view_of(result).stored()
    later = {"structure": kind} | {name: getattr(result, name) for name in _SINCE_FORMAT_2}
    version = 1 if kind == _FIRST_KIND else 2
    if result.posterior is not None:
        from jaxmodal._physics.storage import as_bytes  # which imports JAX

        version, packed = 3, np.frombuffer(as_bytes(result.posterior), dtype=np.uint8)
        later |= {"drift_std": result._drift_std, "posterior": packed}
    elif result._drift_std is not None or np.ndim(stored.get("outline", ())) > 2:
        version, later = 3, later | {"drift_std": result._drift_std}
    return {
        "format_version": version,
        "jaxmodal_version": jaxmodal.__version__,
        "method": result.method,
        "settings": result.settings,
        "warnings": list(result.warnings),
        "converged": result.converged,
        "status": np.array(result.status, dtype=int),
        "mode_numbers": result.mode_numbers,
        **{name: getattr(result, name) for name in _ARRAYS},
        "orthogonality": result.orthogonality,
        **stored,
        **({} if version == 1 else later),
    }


def from_record(source: object, record: Mapping[str, Any]) -> Expansion:
    """The result that `to_record` described. A damaged record raises whatever it runs into."""
    if "format_version" not in record:
        raise InputError(f"{source} is not a result that jaxmodal saved")
    if not 1 <= (version := int(record["format_version"])) <= NEWEST_FORMAT:
        raise InputError(
            f"{source} is in format {version}, but this jaxmodal reads formats up to "
            f"{NEWEST_FORMAT}; upgrade jaxmodal"
        )
    kind = _FIRST_KIND if version == 1 else str(record["structure"])
    if kind not in kinds():
        raise InputError(f"{source} is of a {kind!r}, which is unknown here; upgrade jaxmodal")
    values: dict[str, Any] = dict.fromkeys(_OPTIONAL + _SINCE_FORMAT_2)
    values["structure"], values["sensors"] = view_class(kind).restored(record)
    for name in _ARRAYS + _SINCE_FORMAT_2:
        if name not in values or record.get(name) is not None:
            array = np.array(
                record[name], dtype=int if name in _WHOLE_NUMBERS else float, order="C"
            )
            values[name] = array if array.ndim else array.item()
    if version >= 3:
        values |= _posterior_of(source, record, values["mean"], values["std"])
    if kind == "model" and str(record["method"]) == "model":
        from jaxmodal._methods.model.posterior import ModelPosterior

        sensors, highest = (
            values["structure"].locate(values["sensors"]),
            np.max(record["mode_numbers"]),
        )
        values["_joint"] = ModelPosterior(values["structure"], sensors, int(highest))
    result = Expansion(
        **values,
        status=np.array(list(Status), dtype=object)[np.array(record["status"], dtype=np.uint8)],
        mode_numbers=np.array(record["mode_numbers"], dtype=int),
        method=str(record["method"]),
        settings=dict(record["settings"]),
        warnings=tuple(map(str, record["warnings"])),
    )
    _check_sizes(source, result)
    return result


def _posterior_of(source: Any, record: Mapping[str, Any], *moments: np.ndarray) -> dict[str, Any]:
    packed, band = record.get("posterior"), record.get("drift_std")
    kept = {"_drift_std": None if band is None else np.array(band, dtype=float, order="C")}
    if packed is None:
        return kept
    from jaxmodal._physics.storage import from_arrays

    data = b64decode(packed) if isinstance(packed, str) else np.asarray(packed, np.uint8).tobytes()
    return kept | {"posterior": from_arrays(arrays_in(source, data), *moments)}


def _check_sizes(source: object, result: Expansion) -> None:
    modes, (stations, *components) = len(result.mode_numbers), result.structure.fixed.shape
    trailing = {
        **dict.fromkeys(("mean", "std"), (stations, *components, modes)),
        "_drift_std": (stations - 1, modes),
        "covariance": (stations, *components, *components, modes),
        "drift_covariance": (stations - 1, *components, *components, modes),
        **dict.fromkeys(("shapes", "noise"), (len(result.sensors), modes)),
        **dict.fromkeys(("objective", "penalty", "evaluations"), ()),
        "hyperparameters": (modes, len(result.hyperparameter_names)),
        **dict.fromkeys(("beam_weight", "frequencies"), (modes,)),
        **dict.fromkeys(("model_modes", "model_mac", "model_frequencies"), (modes,)),
        "sensor_gains": (len(result.sensors),),
    }
    for name, shape in trailing.items():
        values, expected = getattr(result, name), np.shape(result.status) + shape
        if values is not None and np.shape(values) != expected:
            raise InputError(f"{source}: {name} has shape {np.shape(values)}, not {expected}")
