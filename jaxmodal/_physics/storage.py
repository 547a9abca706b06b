"""A posterior as bytes: a compressed .npz of its arrays, and of JSON that says how they nest.

The names of the classes below and of their fields are part of the format of saved results.
"""

import json
from dataclasses import fields, is_dataclass, replace
from io import BytesIO
from typing import Any

import numpy as np

from jaxmodal._physics.explanation import Explanation
from jaxmodal._physics.laplace import Linearised
from jaxmodal._physics.observation import Layout, Readings
from jaxmodal._physics.pairing import Pairing
from jaxmodal._physics.posterior import Own, Posterior, Shared
from jaxmodal._physics.prior import Regime, System, Traits
from jaxmodal._physics.priors.design import Design, DesignMechanics
from jaxmodal._physics.priors.mechanics import BeamMechanics, Case, Constants, Springs
from jaxmodal._physics.space import Space

_CLASSES = {
    kind.__name__: kind
    for kind in (
        *(Posterior, Own, Shared, Readings, Explanation, Pairing, Linearised, Space, Layout),
        *(System, Traits, Regime, BeamMechanics, Constants, Case, Springs, DesignMechanics, Design),
    )
}


def as_bytes(posterior: Posterior) -> bytes:
    """Without `mean` and `std`, which the result holds."""
    arrays: dict[str, Any] = {}

    def described(value: Any) -> Any:
        if is_dataclass(value) or hasattr(value, "_fields"):
            names = [x.name for x in fields(value)] if is_dataclass(value) else value._fields
            return {"class": type(value).__name__} | {
                x: described(getattr(value, x)) for x in names
            }
        if isinstance(value, dict):
            return {name: described(x) for name, x in value.items()}
        if not hasattr(value, "dtype"):
            return value
        arrays[name := f"array_{len(arrays)}"] = value
        return name

    layout = described(replace(posterior._without_code(), mean=None, std=None))  # type: ignore[arg-type]
    np.savez_compressed(file := BytesIO(), layout=json.dumps(layout), **arrays)
    return file.getvalue()


def from_arrays(arrays: dict[str, np.ndarray], mean: np.ndarray, std: np.ndarray) -> Posterior:
    """From the contents of those bytes."""

    def built(value: Any) -> Any:
        if isinstance(value, dict):
            parts = {name: built(x) for name, x in value.items() if name != "class"}
            return _CLASSES[value["class"]](**parts) if "class" in value else parts
        if isinstance(value, str):
            return arrays[value]
        return tuple(value) if isinstance(value, list) else value

    return replace(built(json.loads(str(arrays["layout"]))), mean=mean, std=std)
