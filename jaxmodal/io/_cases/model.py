"""The case of a finite-element model: two matrices, and modes at some of their rows."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxmodal._errors import InputError
from jaxmodal._structures.labels import checked_labels
from jaxmodal.io._cases.base import Case, Request

if TYPE_CHECKING:
    from jaxmodal.io._meaning.read_dof_modes import DofModes
    from jaxmodal.io._meaning.read_model import LoadedModel

_OWN = ("mass", "stiffness", "dofs", "stiffness_from")
_OF_MODES = ("modes", "where", "sheet", "shapes_from", "noise_from")


def claims(request: Request) -> bool:
    return bool(request.of_kind.keys() & set(_OWN))


def read(request: Request) -> Case:
    """The options are those of `read_model` and `read_dof_modes`."""
    from jaxmodal.io._meaning.read_dof_modes import read_dof_modes  # which imports SciPy

    shared, of_kind = dict(request.shared), dict(request.of_kind)
    of_structure, of_modes = dict(request.of_structure), dict(request.of_modes)
    decimal, noise_file = shared.pop("decimal"), of_kind.pop("noise", None)
    own = {name: of_kind.pop(name) for name in _OWN if name in of_kind}
    own |= {"nodes": shared.pop("nodes"), "mass_from": of_structure.pop("mass_from")}
    choices = {name: of_modes.pop(name) for name in _OF_MODES}
    others = {
        "structure": request.structure_file,
        "structure_sheet": of_structure.pop("sheet"),
        "floors": request.floors,
        "supports": request.supports != "fixed-free",
        "model": request.model_file,
    }
    model = model_of(own, others | shared | of_kind | of_structure | of_modes, decimal)
    modes = read_dof_modes(request.modes_file, model, decimal=decimal, **choices)
    if noise_file is not None:
        deviations = read_dof_modes(noise_file, model, decimal=decimal, modes=choices["modes"])
        modes = _with_noise(modes, deviations, noise_file)
    return Case(
        model,
        modes.sensors,
        modes,
        [model.summary, modes.summary],
        [*model.notes, *modes.notes],
        options={"mode_numbers": modes.mode_numbers},
        method="model",
    )


def model_of(
    own: dict[str, Any], others: dict[str, Any], decimal: str | None = None
) -> LoadedModel:
    """The model that these options of a command describe. The `others` must not be given."""
    from jaxmodal.io._meaning.read_model import read_model

    if not {"mass", "stiffness"} <= own.keys():
        raise InputError(
            "a finite-element model needs both --mass and --stiffness. To expand with a mass "
            "alone, or with the stiffness of its floors, give the mass as --structure"
        )
    for name in (name for name, value in others.items() if value):
        raise InputError(
            f"--{name.replace('_', '-')} does not go with --mass and --stiffness, which describe "
            "the whole structure; leave it out"
        )
    model = read_model(**own, decimal=decimal)
    if model.dofs is None:  # a command calls the rows what the files do
        model.dofs = checked_labels(range(1, len(model.fixed) + 1), len(model.fixed))
    return model


def _with_noise(modes: DofModes, deviations: DofModes, path: Path) -> DofModes:
    """From a table like that of the modes, which holds their standard deviations."""
    is_alike = deviations.shapes.shape == modes.shapes.shape
    if not is_alike or np.sum(deviations.sensors != modes.sensors):
        raise InputError(f"{path} must have the same sensors and modes, in the same order")
    summary = f"{modes.summary}; noise from {path}"
    return replace(modes, noise=np.abs(deviations.shapes), summary=summary)
