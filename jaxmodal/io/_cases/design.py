"""The case of a line or a building that comes with its design stiffness."""

from dataclasses import replace

from jaxmodal._errors import InputError
from jaxmodal.io._cases import building, line
from jaxmodal.io._cases.base import Case, Request


def claims(request: Request) -> bool:
    is_described = request.structure_file is not None or request.floors is not None
    own = request.of_kind.keys() & {"stiffness", "mass", "dofs"}
    return is_described and own == {"stiffness"}


def read(request: Request) -> Case:
    from jaxmodal._physics.priors.design import model_physics  # which imports JAX
    from jaxmodal.io._meaning.matrices import read_matrix

    if request.of_structure["roof_first"]:
        raise InputError(
            "--roof-first does not go with --stiffness; give its rows from the base up"
        )
    of_kind = dict(request.of_kind)
    path, name = of_kind.pop("stiffness"), of_kind.pop("stiffness_from", None)
    request = replace(request, of_kind=of_kind)
    case = (building if building.claims(request) else line).read(request)
    matrix = read_matrix(path, "stiffness", name, request.shared["decimal"])
    if matrix.freedoms is not None:
        raise InputError(
            f"{matrix.origin} has a row per node of a finite-element model. Give it with --mass in "
            "place of --structure, or condense it to the floors"
        )
    try:
        physics = model_physics(case.structure, matrix.values)
    except InputError as error:
        raise InputError(f"{matrix.origin}: {error}") from None
    inputs = [*case.inputs, f"the design stiffness in {matrix.origin}, from the base up"]
    return replace(case, inputs=inputs, method=physics)
