"""The modes that `respond` starts from, in one form whichever function gave them."""

from typing import Any, NamedTuple, Self

import numpy as np
from jaxtyping import Float

from jaxmodal._errors import InputError, as_numbers
from jaxmodal._records.checks import CheckedRecords
from jaxmodal._structures.base import AnyStructure
from jaxmodal._structures.channels import sensor_heights
from jaxmodal._structures.measurements import Measurements, check_measurements

_SAME_MODE = 0.1  # in log frequency


class GivenModes(NamedTuple):
    """The fields are the arguments of `expand`, and each mode's damping ratio."""

    sensors: Any
    shapes: Any
    noise: Any
    mode_numbers: Any
    frequencies: Any
    damping: Any

    @classmethod
    def of(cls, modes: Any) -> Self:
        def first(*names: str) -> Any:
            return next((getattr(modes, x) for x in names if hasattr(modes, x)), None)

        found = cls(
            first("sensors", "channels", "heights"),
            *(first("shapes"), first("noise"), first("orders", "mode_numbers")),
            *(first("frequencies"), first("damping")),
        )
        if found.sensors is None or found.shapes is None:
            raise InputError(
                f"modes must be the result of identify, expand or a reader, not {modes!r:.60}"
            )
        return found

    def checked(self, structure: AnyStructure) -> Measurements:
        data = check_measurements(structure, *self[:5])
        if data.batched or data.frequencies is None or np.isnan(data.frequencies).any():
            raise InputError("respond needs one set of modes, with the frequency of each")
        return data

    def damping_ratios(self, records: CheckedRecords) -> Float[np.ndarray, "modes"]:
        """As given, or else as the records show them. NaN if they do not."""
        hertz = np.ravel(self.frequencies)
        if self.damping is None:
            found = np.reshape([(x.frequency, x.damping) for x in records.poles], (-1, 2))
            apart = np.abs(np.log(hertz[:, None] / found[:, 0]))
            nearest = np.pad(apart, ((0, 0), (0, 1)), constant_values=_SAME_MODE).argmin(axis=1)
            return np.append(found[:, 1], np.nan)[nearest]
        ratios = as_numbers("damping", self.damping, allow_nan=True)
        if ratios.shape not in ((), hertz.shape) or (ratios < 0).any() or (ratios >= 1).any():
            raise InputError(
                f"damping must be a ratio for each of {len(hertz)} modes, such as 0.03"
            )
        return np.broadcast_to(ratios, hertz.shape)

    def without(self, height: float) -> Self:
        """With no sensor on that floor."""
        is_kept = sensor_heights(self.sensors) != height
        noise = np.asarray(self.noise)[is_kept] if np.ndim(self.noise) == 2 else self.noise
        return self._replace(
            sensors=self.sensors[is_kept], shapes=self.shapes[is_kept], noise=noise
        )
