"""What `locate_damage` found, as numbers, in words and as a figure."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxmodal._damage.hypotheses import CAUSES
from jaxmodal._errors import InputError
from jaxmodal._results.names import storey_title
from jaxmodal._results.wording import as_chance, listed
from jaxmodal._structures.building import Building
from jaxmodal._structures.channels import sensor_heights
from jaxmodal._structures.line import Structure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

DETECTED, POSSIBLE, _LIKELY = 0.9, 0.7, 0.5
_SHARED = ("structure", "sensors", "mode_numbers", "method", "warnings", "notes")


@dataclass(frozen=True, eq=False, repr=False)
class Damage:
    """Print it for the answer in words. After a batch, `found[i]` is one pair of surveys.

    Attributes:
        probability: That stiffness was lost in one place or two, of up to three storeys each.
        two_places: That it was lost in two.
        other_change: That the surveys differ in a way which fits no such loss.
        by_storey: From the base up, that this one did.
        loss, loss_band: The share that it lost, if it did, and the 95% limits on a leading axis.
        unseen_loss: The largest share that it could have lost without being found; in a
            building, along the axis that the sensors see less well.
        alike: Whether these sensors would take a loss in the row's storey for one in the column's.
        sensor_gains: 1, or the factor by which a sensor's readings changed. It is then left out.
        frequency_factor: By which the frequencies moved on average, which counts as weather.
        matches: Which column of the second survey each mode of the first is, or -1.
    """

    probability: Float[np.ndarray, "*batch"]
    two_places: Float[np.ndarray, "*batch"]
    other_change: Float[np.ndarray, "*batch"]
    by_storey: Float[np.ndarray, "*batch storeys"]
    loss: Float[np.ndarray, "*batch storeys"]
    loss_band: Float[np.ndarray, "2 *batch storeys"]
    unseen_loss: Float[np.ndarray, "*batch storeys"]
    alike: Bool[np.ndarray, "*batch storeys storeys"]
    sensor_gains: Float[np.ndarray, "*batch sensors"]
    frequency_factor: Float[np.ndarray, "*batch"]
    matches: Int[np.ndarray, "*batch modes"]
    structure: Structure | Building
    sensors: Any
    mode_numbers: Int[np.ndarray, "modes"]
    method: str
    warnings: tuple[str, ...]
    notes: tuple[str, ...]

    @property
    def is_batch(self) -> bool:
        return np.ndim(self.probability) > 0

    @property
    def suspects(self) -> Bool[np.ndarray, "*batch storeys"]:
        """The likeliest storeys, which together hold 90% of the probability of a place."""
        is_likelier = self.by_storey[..., None, :] > self.by_storey[..., None]
        above = np.vecdot(is_likelier, self.by_storey[..., None, :])
        return above < DETECTED * self.by_storey.sum(axis=-1, keepdims=True)

    def plot(self) -> Figure:
        """Over the height: each storey's probability, its loss, and what could have gone unseen."""
        from jaxmodal._results.profiles import draw_profile, height_panels, with_legend
        from jaxmodal._results.style import COLORS

        if self.is_batch:
            raise InputError("this result is a batch; plot one pair, as in found[0].plot()")
        heights = self.structure.heights
        chance, size = height_panels(self.structure, sensor_heights(self.sensors), 2)
        chances = 100 * self.by_storey
        draw_profile(chance, heights, chances, np.array([0 * chances, chances]), COLORS[0])
        draw_profile(size, heights, 100 * self.unseen_loss, None, "0.45", "Could have gone unseen")
        if self.probability > POSSIBLE:
            loss, band = (
                np.where(self.suspects, 100 * x, np.nan) for x in (self.loss, self.loss_band)
            )
            draw_profile(
                size, heights, loss, band, COLORS[1], "Loss, if it is there, with its 95% band"
            )
        chance.set(xlabel="Probability of a loss (%)", xlim=(-1, 101))
        size.set(xlabel="Loss of stiffness (%)", xlim=(0, 100))
        return with_legend([chance, size])

    def __getitem__(self, index: int | slice | np.ndarray) -> Self:
        if not self.is_batch:
            raise TypeError("this result is of one pair of surveys, not a batch")
        own = {x.name: getattr(self, x.name) for x in fields(self) if x.name not in _SHARED}
        band = own.pop("loss_band")[:, index]
        return replace(self, **{name: x[index] for name, x in own.items()}, loss_band=band)

    def __repr__(self) -> str:
        if self.is_batch:
            return f"<Damage: {len(self.probability):,} pairs of surveys>"
        return f"<Damage: probability {self.probability:.2f}>"

    def __str__(self) -> str:
        return repr(self) if self.is_batch else "\n".join([*self._findings(), self._blind_spot()])

    def _findings(self) -> list[str]:
        if np.isnan(self.probability):
            return ["The surveys could not be compared."]
        chance = f"probability {as_chance(float(self.probability))}"
        if not self.probability > POSSIBLE:
            where = f"look first at {self._runs(np.flatnonzero(self.suspects))}."
            if self.other_change > _LIKELY:
                found = (
                    f"No loss of stiffness alone was found ({chance}), but the surveys do differ."
                )
                return [found, f"If stiffness was lost as well, {where}"]
            if self.probability > CAUSES["one"] + CAUSES["two"]:
                found = f"The surveys do not settle whether stiffness was lost ({chance})."
                return [found, f"If it was, {where}"]
            return [f"No loss of stiffness was found ({chance})."]
        places = [int(self.by_storey.argmax())]
        is_near = np.abs(np.arange(len(self.loss)) - places[0]) <= 2
        elsewhere = self.by_storey * ~(self.alike[places[0]] | is_near)
        places += [int(elsewhere.argmax())] * bool(min(self.two_places, elsewhere.sum()) > _LIKELY)
        verb = "was" if self.probability >= DETECTED else "may have been"
        where = " and in ".join(storey_title(self.structure, k) for k in places)
        lines = [f"Stiffness {verb} lost ({chance}), most likely in {where}."]
        for k in places:
            low, high = self.loss_band[:, k]
            twins = np.flatnonzero(self.alike[k] & (np.arange(len(self.loss)) != k))
            lines.append(
                f"The probability is {as_chance(self.by_storey[k])} for "
                f"{storey_title(self.structure, k)}, which would have lost {self.loss[k]:.0%} "
                f"(95% band {low:.0%} to {high:.0%})."
                + f" These sensors cannot tell it from {self._runs(twins)}."
                * bool(twins.size)
            )
        if (suspects := np.flatnonzero(self.suspects)).size > len(places):
            lines.append(f"To cover 90% of the probability, inspect {self._runs(suspects)}.")
        return lines

    def _blind_spot(self) -> str:
        worst = int(self.unseen_loss.argmax())
        return (
            f"A loss of up to {np.median(self.unseen_loss):.0%} could have gone unseen in a "
            f"typical place, and of {self.unseen_loss[worst]:.0%} in "
            f"{storey_title(self.structure, worst)}. "
            "So finding none does not show that the structure is sound."
        )

    def _runs(self, storeys: np.ndarray) -> str:
        runs = np.split(storeys, np.flatnonzero(np.diff(storeys) > 1) + 1)
        return listed(storey_title(self.structure, x[0], x[-1]) for x in runs if x.size)
