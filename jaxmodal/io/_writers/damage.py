"""What `locate_damage` found, as a report or as a table of storeys."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from jaxmodal._atomic import atomic_write
from jaxmodal._damage.result import POSSIBLE, Damage
from jaxmodal._results.names import floor_names
from jaxmodal._results.views.base import Columns
from jaxmodal._results.wording import as_chance
from jaxmodal.io._writers.csv import write_table
from jaxmodal.io._writers.page import render


def storey_columns(found: Damage) -> Columns:
    heights = found.structure.heights
    return {
        "storey": floor_names(found.structure)[1:],
        "from_height": heights[:-1],
        "to_height": heights[1:],
        "probability": found.by_storey.round(4),
        "loss": found.loss.round(3),
        "loss_low": found.loss_band[0].round(3),
        "loss_high": found.loss_band[1].round(3),
        "unseen_loss": found.unseen_loss.round(3),
    }


def write_damage(path: Path, found: Damage, title: str, inputs: Sequence[str]) -> None:
    if path.suffix.lower() == ".csv":
        return write_table(path, storey_columns(found))
    heights, is_named = found.structure.heights, found.suspects & (found.probability > POSSIBLE)
    losses = zip(found.loss, *found.loss_band, is_named, strict=True)
    table: Columns = {
        "Storey": floor_names(found.structure)[1:],
        "From": heights[:-1],
        "To": heights[1:],
        "Probability": [*map(as_chance, found.by_storey)],
        "Loss, if it is there": [f"{x:.0%} [{a:.0%}, {b:.0%}]" * bool(y) for x, a, b, y in losses],
        "Could have gone unseen": [f"{x:.0%}" for x in found.unseen_loss],
    }
    page = render(
        "damage.html",
        found=found,
        storeys={name: column[::-1] for name, column in table.items()},
        marked=np.flatnonzero(is_named[::-1]),
        **{"title": title, "inputs": inputs, "warnings": found.warnings, "notes": found.notes},
    )
    with atomic_write(path) as file:
        file.write(page)
