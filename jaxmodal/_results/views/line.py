"""The result of a line."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxmodal._results.views.base import AnyView, Columns, Rows
from jaxmodal._results.wireframe import Wireframe, evenly
from jaxmodal._structures.line import Structure


class View(AnyView):
    structure: Structure

    def stored(self) -> dict[str, Any]:
        described = {
            name: getattr(self.structure, name) for name in ("heights", "mass", "supports")
        }
        described |= {} if self.structure.mass_is_given else {"mass_is_default": 1}
        return described | {"sensors": self.result.sensors}

    @staticmethod
    def restored(record: Mapping[str, Any]) -> tuple[Structure, np.ndarray]:
        mass = None if "mass_is_default" in record else record["mass"]
        structure = Structure(record["heights"], mass, str(record["supports"]))
        return structure, np.array(record["sensors"], dtype=float)

    @staticmethod
    def place_columns(sensors: np.ndarray) -> Columns:
        return {"height": sensors}

    def shape_columns(self) -> Columns:
        result = self.result
        return {"height": result.heights} | self.by_mode({"": (result.mean, result.std)})

    def drifts(self) -> Rows:
        heights = self.result.heights
        places: Columns = {"from_height": heights[:-1], "to_height": heights[1:]}
        return Rows(places, self.result.drift, self.result.drift_std)

    def wireframe(self, most: int | None = None) -> Wireframe:
        """The stations lie up z, and move along x."""
        stations, mean = self.result.heights, self.result.mean
        heights = stations[evenly(len(stations), most)]
        path = np.arange(len(heights))
        heights = np.append(heights, self.result.sensors if most else [])
        along_x = np.column_stack([np.interp(heights, stations, mode) for mode in mean.T])
        points = np.pad(heights[:, None], ((0, 0), (2, 0)))
        motion = np.pad(along_x[:, None], ((0, 0), (0, 2), (0, 0)))
        return Wireframe(points, motion, [path], [], np.arange(len(path), len(heights)))
