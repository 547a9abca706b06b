"""The case of a line or a building that comes with its design stiffness."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from jaxmodal._errors import InputError
from jaxmodal.io._cases import building, line
from jaxmodal.io._cases.base import Case, Request


def claims(request: Request) -> bool:
    is_described = request.structure_file is not None or request.floors is not None
    own = request.of_kind.keys() & {"stiffness", "mass", "dofs"}
    return is_described and own == {"stiffness"}


def read(request: Request) -> Case:
    if request.of_structure["roof_first"]:
        raise InputError(
            "--roof-first does not go with --stiffness; give its rows from the base up"
        )
    of_kind = dict(request.of_kind)
    path, name = of_kind.pop("stiffness"), of_kind.pop("stiffness_from", None)
    request = replace(request, of_kind=of_kind)
    case = (building if building.claims(request) else line).read(request)
    physics, origin = read_design(path, case.structure, name, request.shared["decimal"])
    inputs = [*case.inputs, f"the design stiffness in {origin}, from the base up"]
    return replace(case, inputs=inputs, method=physics)


def read_design(
    path: Path, structure: Any, name: str | None, decimal: str | None, length: float = 1.0
) -> tuple[Any, str]:
    """The physics, and its origin. `length` is a building's matrix's unit, in the structure's."""
    from jaxmodal._physics.priors.design import model_physics  # which imports JAX
    from jaxmodal.io._meaning.matrices import read_matrix

    matrix = read_matrix(path, "stiffness", name, decimal)
    if matrix.freedoms is not None:
        raise InputError(
            f"{matrix.origin} has a row per node of a finite-element model. Give it with --mass in "
            "place of --structure, or condense it to the floors"
        )
    values = matrix.values.toarray() if hasattr(matrix.values, "toarray") else matrix.values
    if np.ndim(values) == 2:
        values = values * np.outer(*(np.resize([1, 1, length], size) for size in values.shape))
    try:
        return model_physics(structure, values), matrix.origin
    except InputError as error:
        raise InputError(f"{matrix.origin}: {error}") from None
