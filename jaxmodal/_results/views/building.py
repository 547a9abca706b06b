"""The result of a building."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxmodal._results.building import std_along
from jaxmodal._results.views.base import AnyView, Columns, Rows
from jaxmodal._results.wireframe import Wireframe, evenly
from jaxmodal._structures.building import COMPONENTS, Building, moved_to
from jaxmodal._structures.channels import Channels
from jaxmodal._structures.plans import Plans, is_new_corner, shared_plans

_FLOORS = ("heights", "mass", "inertia", "centres")
_AXES = {0: "X", 90: "Y", 180: "-X", 270: "-Y"}
_SLENDERNESS = (1.8, 3.5)  # of a drawing: its height over its width


class View(AnyView):
    structure: Building

    def stored(self) -> dict[str, Any]:
        """`sensors` has a row of height, x, y and angle for each channel."""
        floors = {name: getattr(self.structure, name) for name in (*_FLOORS, "supports", "outline")}
        channels = self.result.sensors
        rows = np.column_stack([channels.height, channels.x, channels.y, channels.angle])
        return floors | {"sensors": rows}

    @staticmethod
    def restored(record: Mapping[str, Any]) -> tuple[Building, Channels]:
        heights, mass, inertia, centres = (record[name] for name in _FLOORS)
        supports, outline = str(record["supports"]), record.get("outline")
        building = Building(heights, mass, inertia, centres, supports, outline=outline)
        return building, Channels(*np.reshape(record["sensors"], (-1, 4)).T)

    @staticmethod
    def place_columns(sensors: Channels) -> Columns:
        # With its unit, an angle such as 3 cannot be taken for the number of a freedom.
        directions = [_AXES.get(angle % 360, f"{angle % 360:.10g} deg") for angle in sensors.angle]
        return {"height": sensors.height, "x": sensors.x, "y": sensors.y, "direction": directions}

    def shape_columns(self) -> Columns:
        """`x` and `y` are 0: they say that this is the motion of the plan's origin."""
        mean, std, heights = self.result.mean, self.result.std, self.result.heights
        parts = {
            f"_{name}": (mean[:, k], None if std is None else std[:, k])
            for k, name in enumerate(COMPONENTS)
        }
        return {"height": heights, "x": 0 * heights, "y": 0 * heights} | self.by_mode(parts)

    def figures(self) -> Columns:
        shares: Any = self.result.shares
        names = ("Energy in x", "In y", "In twist")
        return {name: [f"{x:.0%}" for x in row] for name, row in zip(names, shares, strict=True)}

    def drifts(self) -> Rows:
        """Along x and y, on the vertical through the centre of mass and through each corner."""
        building, result = self.structure, self.result
        corners = building.storey_corners
        # Where plans differ, the centre of the whole building may lie outside a storey.
        centres = building.centres[1:] if building.corners.ndim > 2 else building.centre
        points = np.hstack([np.broadcast_to(centres, corners[:, 0].shape)[:, None], corners])
        is_listed = np.pad(is_new_corner(corners), ((0, 0), (1, 0)), constant_values=True)
        point, along, storey = np.nonzero(np.stack([is_listed.T] * 2, axis=1))
        x, y = points[storey, point].T
        places: Columns = {
            "from_height": result.heights[storey],
            "to_height": result.heights[storey + 1],
            "place": [f"corner {k}" if k else "centre" for k in point],
            **{"x": x, "y": y, "direction": np.array(["X", "Y"])[along]},
        }
        weights, blocks = Channels(0, x, y, 90 * along).weights, result.drift_covariance
        std = None if blocks is None else std_along(weights, blocks[storey])
        return Rows(places, np.einsum("sa,saj->sj", weights, result.drift[storey]), std)

    def drift_remark(self) -> str:
        remark = "It is found along x and y, at the centre of mass and at each corner."
        if self.structure.outline is not None:
            return remark
        return (
            f"{remark} No plan was given, so the corners are those of a square with the "
            "building's radius of gyration. --plan places them, as do a width and a depth for "
            "each floor, or the outline of a Building."
        )

    def wireframe(self, most: int | None = None) -> Wireframe:
        """Each floor's centre of mass from the base up, each corner likewise, and any setbacks."""
        building, mean, channels = self.structure, self.result.mean, self.result.sensors
        floors = evenly(len(building.heights), most)
        points, outlines, columns = _skeleton(
            building.centres[floors], building.floor_corners[floors]
        )
        plan, levels = points[:, :2], floors[points[:, 2].astype(int)]
        heights, at_origin = building.heights[levels], mean[levels]
        if most:
            located = building.line.locate(channels.height)
            between = located.read(mean.reshape(len(mean), -1)).reshape(-1, *mean.shape[1:])
            plan = np.vstack([plan, np.column_stack([channels.x, channels.y])])
            heights, at_origin = (
                np.append(heights, channels.height),
                np.vstack([at_origin, between]),
            )
        motion = np.zeros((len(plan), 6, mean.shape[-1]))
        motion[:, [0, 1, 5]] = moved_to(plan) @ at_origin
        slenderness = np.ptp(heights) / np.ptp(plan, axis=0).max()
        return Wireframe(
            np.column_stack([plan, heights]),
            motion,
            paths=columns,
            faces=outlines,
            sensors=np.arange(len(points), len(plan)),
            stretch=np.clip(slenderness, *_SLENDERNESS) / slenderness,
        )


def _skeleton(
    centres: Float[np.ndarray, "floors 2"], corners: Plans
) -> tuple[Float[np.ndarray, "points 3"], list[np.ndarray], list[np.ndarray]]:
    """Points as (x, y, floor), and their runs around each floor and up each storey's corners."""
    verticals = [centres, *corners.swapaxes(0, 1)]
    points: list[tuple[float, ...]] = [
        (x, y, floor) for line in verticals for floor, (x, y) in enumerate(line)
    ]
    rings = np.arange(len(points)).reshape(len(verticals), -1)[[*range(1, len(verticals)), 1]]
    numbers = {point: k for k, point in enumerate(points) if k >= len(centres)}

    def number(*point: float) -> int:
        if point not in numbers:
            numbers[point] = len(points)
            points.append(point)
        return numbers[point]

    columns: list[list[int]] = []
    for line in shared_plans(corners).swapaxes(0, 1):
        for floor, (x, y) in enumerate(line):
            foot, head = number(x, y, floor), number(x, y, floor + 1)
            if not columns or columns[-1][-1] != foot:
                columns.append([foot])
            columns[-1].append(head)
    return np.array(points), list(rings.T), list(map(np.array, columns))
