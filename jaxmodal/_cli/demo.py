"""`jaxmodal demo`."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

_METHODS = {"sogp": "SOGP", "cons-sogp": "CONS-SOGP", "beam": "Beam prior"}
_SENSORS = [10, 20, 30, 40, 53]
_NOISE = 0.02
_BUILDING_MODES, _BUILDING_FLOORS = 9, [5, 10, 15, 20]
_SHAKEN_FLOORS, _DRIFT_LIMIT = [0, 7, 14, 20], 0.005


def demo(
    out: Annotated[Path, typer.Option(help="The folder for the results.")] = Path("jaxmodal-demo"),
    seed: Annotated[int, typer.Option(min=0, help="The seed of the noise.")] = 0,
    building: Annotated[
        bool, typer.Option("--building", help="A building that sways and twists, instead.")
    ] = False,
    earthquake: Annotated[
        bool, typer.Option("--earthquake", help="That building's drifts in an earthquake, instead.")
    ] = False,
) -> None:
    """Expand the paper's 53-floor example with three methods, and compare with the truth."""
    out.mkdir(parents=True, exist_ok=True)
    (_earthquake if earthquake else _building if building else _paper)(out, seed)


def _paper(out: Path, seed: int) -> None:
    import numpy as np

    import jaxmodal as jm
    from jaxmodal._results.style import new_figure

    tower, truth = jm.shear_building(53, 5, damage=(15, 0.8))
    shapes = truth[_SENSORS] + _NOISE * np.random.default_rng(seed).standard_normal((5, 5))
    print(
        "53 floors with a damaged 15th storey; sensors on floors 10, 20, 30, 40 and 53; "
        "one draw of noise 0.02 on modes of unit norm.",
        file=sys.stderr,
    )
    print(
        "MAC with the truth" + "".join(f"  mode {n}" for n in range(1, 6)) + "    mean  in 95% band"
    )
    figure = new_figure(10, 10.5)
    for panels, (method, name) in zip(
        figure.subplots(3, 5, sharey=True), _METHODS.items(), strict=True
    ):
        result = jm.expand(tower, _SENSORS, shapes, _NOISE, method)
        assert result.std is not None
        macs = np.diag(result.mac(truth))
        covered = jm.coverage(result.mean, result.std, truth).mean()
        scores = "".join(f"{score:8.3f}" for score in (*macs, macs.mean()))
        print(f"{method:<18}{scores}{covered:13.0%}", flush=True)
        for text in result.warnings:
            print(f"  warning: {text}", file=sys.stderr)
        jm.io.write_result(result, out / f"{method}.csv")
        labels = [f"Mode {n}, MAC {score:.3f}" for n, score in enumerate(macs, start=1)]
        result.plot(truth=truth, axes=panels, labels=labels, height_label=f"{name}: floor")
    legend = panels[0].get_legend_handles_labels()
    figure.legend(*legend, loc="outside lower center", ncols=4, frameon=False)
    jm.plots.save_figure(figure, out / "demo.png")
    print(f"Wrote a CSV for each method and demo.png to {out}", file=sys.stderr)


def _building(out: Path, seed: int) -> None:
    import numpy as np

    import jaxmodal as jm
    from jaxmodal._results.metrics import Z_95
    from jaxmodal._results.views.building import View
    from jaxmodal._structures.example_building import example_building
    from jaxmodal.io._writers.csv import write_table

    building, truth, hertz = example_building(_BUILDING_MODES)
    heights = np.repeat(building.heights[_BUILDING_FLOORS], 3)
    x, y, angle = np.tile([[0, -18, 18], [-12, 0, 0], [0, 90, 90]], len(_BUILDING_FLOORS))
    channels = jm.Channels(heights, x, y, angle)
    exact = building.locate(channels).read(truth.reshape(-1, _BUILDING_MODES))
    shapes = (exact + _NOISE * np.random.default_rng(seed).standard_normal(exact.shape)).round(4)
    hertz = hertz.round(3)
    headers = [f"Mode {n} ({f} Hz)" for n, f in enumerate(hertz, start=1)]
    table = View.place_columns(channels) | dict(zip(headers, shapes.T, strict=True))
    write_table(out / "channels.csv", table)
    floors = {"height": building.heights, "mass": building.mass, "inertia": building.inertia}
    write_table(out / "floors.csv", {**floors})
    print(
        "20 floors of 36 x 24 m with an off-centre core; three channels on floors 5, 10, 15 and "
        "20; one draw of noise 0.02 on modes of unit norm.",
        file=sys.stderr,
    )

    numbers = "".join(f"{n:>7}" for n in range(1, _BUILDING_MODES + 1))
    print(f"MAC of mode{numbers}   mean")
    for method in ("spline", "beam"):
        result = jm.expand(building, channels, shapes, _NOISE, method, frequencies=hertz)
        macs = np.diag(result.mac(truth))
        print(f"{method:<11}" + "".join(f"{x:7.3f}" for x in (*macs, macs.mean())), flush=True)
    assert result.std is not None
    is_inside = np.abs(result.mean - truth) <= Z_95 * result.std
    print(f"beam's 95% band holds {is_inside[~building.fixed].mean():.0%} of the truth")
    print(result, file=sys.stderr)
    jm.io.write_result(result, out / "building.csv")
    jm.io.write_result(result, out / "building.html")
    jm.io.write_drift(result, out / "drift.csv")
    jm.plots.save_figure(result.plot(truth=truth), out / "building.png")
    print(
        f"Wrote building.html, building.png, building.csv and drift.csv to {out}. There, try:\n"
        "jaxmodal expand channels.csv --structure floors.csv --plan 36x24 --noise 0.02 "
        "--method beam --out report.html",
        file=sys.stderr,
    )


def _earthquake(out: Path, seed: int) -> None:
    import numpy as np

    import jaxmodal as jm
    from jaxmodal._response.demands import Demands
    from jaxmodal._response.example import DT, example_earthquake
    from jaxmodal._response.figures import plot_peaks
    from jaxmodal.io._writers import motion as writer
    from jaxmodal.io._writers.csv import write_table

    random = np.random.default_rng(seed)
    building, acceleration, displacement = example_earthquake(random)
    walls = {"south": (0, -12, 0), "east": (18, 0, 90), "west": (-18, 0, 90)}
    places = {
        f"F{floor}_{wall}": (building.heights[floor], *walls[wall])
        for floor in _SHAKEN_FLOORS
        for wall in list(walls)[: 3 if floor else 2]
    }
    channels = jm.Channels(*np.transpose([*places.values()]))
    exact = building.locate(channels).read(acceleration.reshape(len(acceleration), -1).T).T
    records = (exact + 0.005 * random.standard_normal(exact.shape)).round(4)
    time = {"time (s)": DT * np.arange(len(records))}
    write_table(out / "records.csv", time | dict(zip(places, records.T, strict=True)))
    table: dict[str, Any] = {"name": [*places], "height (m)": channels.height, "x (m)": channels.x}
    table |= {"y (m)": channels.y, "direction": np.where(channels.angle, "y", "x")}
    write_table(out / "channels.csv", table | {"unit": ["m/s2"] * len(places)})
    floors = {"height (m)": building.heights, "mass": building.mass, "inertia": building.inertia}
    sides = {"width (m)": [36] * len(building.mass), "depth (m)": [24] * len(building.mass)}
    write_table(out / "floors.csv", {**floors, **sides})
    print(
        "20 floors of 36 x 24 m with an off-centre core, in a simulated earthquake; channels on "
        "the base and on floors 7, 14 and 20.",
        file=sys.stderr,
    )

    motion = jm.respond(building, channels, records, DT, names=[*places])
    demands, page = Demands.of(motion), {"title": "A simulated earthquake", "inputs": ()}
    print(*writer.answer(motion, demands, _DRIFT_LIMIT), sep="\n")
    storey, direction = demands.worst
    assert demands.corners is not None
    x, y = demands.corners[storey, direction]
    corner = jm.Channels(0, x, y, 90 * direction).weights[0]
    true = np.abs(np.diff(displacement @ corner) / np.diff(building.heights))[:, storey].max()
    print(f"The true drift there was {100 * true:#.3g}%.")
    writer.write_peaks(
        out / "report.html",
        motion,
        demands,
        _DRIFT_LIMIT,
        notes=motion.notes,
        warnings=motion.warnings,
        **page,
    )
    jm.plots.save_figure(plot_peaks(motion, demands, _DRIFT_LIMIT), out / "peaks.png")
    print(
        f"Wrote report.html, peaks.png and the three inputs to {out}. There, try:\n"
        "jaxmodal respond records.csv --channels channels.csv --structure floors.csv --validate "
        "--out validated.html",
        file=sys.stderr,
    )
