"""Guyan and dynamic expansion: the shape that needs no force, except at the sensors.

Both solve (K - ω²M)ψ = Hᵀf with Hψ = y, where H reads the sensors, and Guyan's ω is 0. The lowest
modes carry the resonances and any rigid-body motion. The rest of the response is a power series
in ω², so one factorisation serves every frequency and every set of sensors.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from jaxtyping import Bool, Float

from jaxmodal._errors import InputError
from jaxmodal._methods.linear import expand_linearly, product
from jaxmodal._methods.method import Fit
from jaxmodal._results.doubts import about_modes
from jaxmodal._status import Status
from jaxmodal._structures.measurements import Measurements
from jaxmodal._structures.model import Model
from jaxmodal._structures.sensors import Sensors

Measured = Bool[np.ndarray, "sensors"]

_MARGIN = 4.0  # of the highest modal eigenvalue over ω², so that the series converges quickly
_SLOWEST, _ACCURACY = 0.7, 1e-10  # the series' ratio, and its last term
_SINGULAR = 1e-13
# The modal amplitude that results from an error as large as a usual mode's readings.
_MAGNIFIES = 3.5


class Reduction:
    """What any frequency up to the highest needs of the model, for these sensors."""

    def __init__(self, model: Model, sensors: Sensors, highest: float) -> None:
        spectrum = model.spectrum
        self.shift, eigenvalue = spectrum.shift, _squared(highest) + spectrum.shift
        self.modes = modes = spectrum.modes_beyond(_MARGIN * eigenvalue)
        self._momenta = model.mass @ modes.shapes
        self.top = modes.eigenvalues[-1] + self.shift
        ratio = 0.0 if modes.is_all else eigenvalue / self.top
        if ratio > _SLOWEST:
            raise InputError(
                f"{highest:g} Hz is too high for this model, whose mode {len(modes.eigenvalues)} "
                f"has {modes.frequencies[-1]:.4g} Hz; do the units of its matrices agree?"
            )
        terms = int(np.log(_ACCURACY) / np.log(ratio)) + 1 if ratio else 1
        spectrum.check_room(terms * len(sensors), "responses to sensors")
        reader = sensors.matrix(len(model.fixed))
        self.responses = [spectrum.residual(modes, reader.T.toarray())]
        for _ in range(terms - 1):
            self.responses.append(
                self.top * spectrum.residual(modes, model.mass @ self.responses[-1])
            )
        self.modal, self.residual = reader @ modes.shapes, [reader @ x for x in self.responses]
        self.residual_mass = self.responses[0].T @ (model.mass @ self.responses[0])
        # What each sensor reads of a usual mode, so that its unit does not matter to `magnifies`.
        self.usual = np.sqrt(
            np.mean(self.modal**2, axis=1)
            + self.top * np.diag(self.residual[0]).clip(0) / len(modes.eigenvalues)
        )

    def expand(self, hertz: float, measured: Measured, values: np.ndarray) -> np.ndarray:
        """The shapes, (dofs, columns), whose readings are the columns of `values`."""
        count = len(self.modes.eigenvalues)
        solution = product(self._inverse(hertz, measured)[:, count:], values)
        shapes = product(self.modes.shapes, solution[:count])
        for power, response in zip(self._powers(hertz), self.responses, strict=True):
            shapes += product(response[:, measured], power * solution[count:])
        return shapes

    def amplitudes(
        self, shapes: Float[np.ndarray, "*batch dofs modes"]
    ) -> Float[np.ndarray, "*batch modes model_modes"]:
        """How much of each of the model's modes is in each shape."""
        return shapes.mT @ self._momenta

    def magnifies(self, hertz: float, measured: Measured) -> bool:
        """Whether the shape is not unique, or a small error in the readings changes it much."""
        count, usual = len(self.modes.eigenvalues), self.usual[measured]
        rigid = self.modal[measured, : self.modes.rigid] / usual[:, None]
        if not hertz and np.linalg.matrix_rank(rigid, tol=1e-6) < self.modes.rigid:
            return True
        modal, forces = np.split(self._inverse(hertz, measured)[:, count:] * usual, [count])
        residual_mass = self.residual_mass[np.ix_(measured, measured)]
        energy = modal.T @ modal + forces.T @ residual_mass @ forces
        return np.linalg.eigvalsh(energy)[-1] > _MAGNIFIES**2

    def held_flexibility(
        self, hertz: float, measured: Measured
    ) -> Float[np.ndarray, "modes modes"]:
        """From modal loads to modal amplitudes, with the sensors held still."""
        count = len(self.modes.eigenvalues)
        return self._inverse(hertz, measured)[:count, :count]

    def _powers(self, hertz: float) -> Float[np.ndarray, "terms"]:
        return ((_squared(hertz) + self.shift) / self.top) ** np.arange(len(self.responses))

    def _inverse(self, hertz: float, measured: Measured) -> np.ndarray:
        """From modal loads and readings, to modal amplitudes and the forces at the sensors."""
        modal = self.modal[measured]
        residual = np.tensordot(self._powers(hertz), self.residual, 1)[np.ix_(measured, measured)]
        dynamic = self.modes.eigenvalues - _squared(hertz)
        system = np.block([[np.diag(dynamic), -modal.T], [-modal, -residual]])
        stiffness = np.abs(dynamic) + self.modes.eigenvalues[self.modes.rigid]
        flexibility = modal**2 @ (1 / stiffness) + np.abs(np.diag(residual))
        scale = np.r_[stiffness, flexibility] ** -0.5
        inverse = np.linalg.pinv(scale * system * scale[:, None], rtol=_SINGULAR, hermitian=True)
        return scale[:, None] * inverse * scale * np.r_[np.ones(len(dynamic)), -np.ones(len(modal))]


def expand_at_frequencies(
    model: Model,
    data: Measurements,
    reduction_at: Callable[[float], Reduction],
    frequencies: Float[np.ndarray, "realizations modes"],
    name: str,
) -> Fit:
    """Expand together the modes, of any realisation, that share a frequency."""
    mean = np.empty((*frequencies.shape, len(model.fixed)))
    is_doubtful = np.empty(frequencies.shape, dtype=bool)
    for hertz in np.unique(frequencies):
        alike, reduction = frequencies == hertz, reduction_at(hertz)
        part = expand_linearly(
            model,
            replace(data, shapes=data.shapes.mT[alike][..., None]),
            partial(reduction.expand, hertz),
            {"": partial(reduction.magnifies, hertz)},
        )
        mean[alike], is_doubtful[alike] = part.mean[..., 0], part.warnings[""]
    return Fit(
        mean=np.ascontiguousarray(mean.mT),
        status=np.where(np.isfinite(mean).all(axis=(1, 2)), Status.CONVERGED, Status.NOT_FINITE),
        warnings=about_modes(
            data,
            is_doubtful,
            name + " expansion is ill-conditioned for {}: the sensors leave some motion nearly "
            "free, so the result is not unique or magnifies noise. Add or move sensors, or use "
            "method 'model'",
        ),
    )


def sensitivity(
    data: Measurements,
    reduction_at: Callable[[float], Reduction],
    frequencies: Float[np.ndarray, "realizations modes"],
    mean: Float[np.ndarray, "realizations dofs modes"],
) -> Float[np.ndarray, "realizations modes"]:
    """The change of each shape per unit of ω², over the shape, both in the mass's norm.

    That is the response to Mψ with the sensors held still, so it soars near the frequencies of
    the structure so held.
    """
    measured, found = ~np.isnan(data.shapes.mT), np.empty(frequencies.shape)
    for hertz in np.unique(frequencies):
        alike, reduction = frequencies == hertz, reduction_at(hertz)
        amplitudes = reduction.amplitudes(mean.mT[alike].T)
        patterns, pattern_of = np.unique(measured[alike], axis=0, return_inverse=True)
        held = [reduction.held_flexibility(hertz, x) for x in patterns]
        responses = [held[k] @ x for k, x in zip(pattern_of.ravel(), amplitudes, strict=True)]
        found[alike] = np.linalg.norm(responses, axis=1) / np.linalg.norm(amplitudes, axis=1).clip(
            1e-300
        )
    return found


def _squared(hertz: float) -> float:
    return (2 * np.pi * hertz) ** 2
