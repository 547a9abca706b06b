"""`jaxmodal study`."""

import csv
import sys
import warnings
from itertools import groupby, takewhile
from pathlib import Path
from typing import Annotated, Any

import typer

from jaxmodal._errors import ModalWarning

_TITLES = {
    "mac": "MAC",
    "coverage": "coverage",
    "drift_mac": "drift MAC",
    "drift_coverage": "drift coverage",
}


def study(
    file: Annotated[Path, typer.Argument(metavar="STUDY.toml", help="The study file.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The study's folder.")],
    workers: Annotated[
        int | None,
        typer.Option(
            min=0, help="Local processes; 0 for this one. Default: all cores, or the GPU."
        ),
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler instead.")
    ] = None,
) -> None:
    """Run a Monte Carlo study. The same command resumes or extends it.

    A study file that names code ("file.py:function") runs that code.
    """
    try:
        from jaxmodal.study import run

        with warnings.catch_warnings(action="default", category=ModalWarning):
            warnings.showwarning = lambda text, *_, **__: print(f"warning: {text}", file=sys.stderr)
            rows = run(file, out, workers=workers, scheduler=scheduler)
    except KeyboardInterrupt:
        print("Interrupted. Finished chunks are kept; the same command resumes.", file=sys.stderr)
        raise typer.Exit(130) from None
    axes = list(takewhile(lambda key: key != "mode", rows[0]))
    scores = {x: x.rpartition("_")[0] for x in rows[0] if x.endswith("_mean") or x == "coverage_95"}
    if all(row["drift_coverage_mean"] is None for row in rows):
        del scores["drift_coverage_mean"]
    table = [[*axes, "failed", *(_TITLES.get(x, x) for x in scores.values())]]
    for settings, group in groupby(rows, lambda row: [row[key] for key in (*axes, "failed")]):
        modes = list(group)
        known = ([row[key] for row in modes if row[key] is not None] for key in scores)
        means = [sum(values) / len(values) if values else None for values in known]
        table.append(
            [
                *(_cell(x, "g") for x in settings),
                *(
                    _cell(x, ".4f" if y in _TITLES else ".4g")
                    for x, y in zip(means, scores.values(), strict=True)
                ),
            ]
        )
    _print_table(table)
    tables = str(out / "summary.csv")
    if len({row["method"] for row in rows}) > 1:
        _print_comparison(out / "comparison.csv", axes)
        tables += f" and {out / 'comparison.csv'}"
    print(f"Means over the modes. Each mode is in {tables}.", file=sys.stderr)


def _print_comparison(path: Path, axes: list[str]) -> None:
    with path.open(encoding="utf-8", newline="") as file:
        rows = [row for row in csv.DictReader(file) if row["mode"] == "all"]
    print(f"\nAgainst {rows[0]['baseline']}, on the same draws (± one standard error):")
    varied = [x for x in (*axes, "baseline_penalty") if len({row[x] for row in rows} - {""}) > 1]
    shown = list(dict.fromkeys(["method", *varied]))
    compared = [x[:-4] for x in rows[0] if x.endswith("_won") and any(row[x] for row in rows)]
    scores = {x: _TITLES.get(x, x) for x in compared}
    table = [[*shown, *(x for title in scores.values() for x in (f"{title} difference", "won"))]]
    for row in rows:
        table.append([row[axis] or "-" for axis in shown])
        for score in scores:
            table[-1] += _difference(row, score) if row[f"{score}_won"] else ["-", "-"]
    _print_table(table)


def _difference(row: dict[str, str], score: str) -> list[str]:
    difference, error = (float(row[f"{score}_difference{x}"] or "nan") for x in ("", "_se"))
    style = ".5f" if score in _TITLES else ".3g"  # the user's may be of any size
    return [f"{difference:+{style}} ± {error:{style}}", f"{float(row[f'{score}_won']):.1%}"]


def _print_table(table: list[list[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    for line in table:
        print("  ".join(map(str.ljust, line, widths)).rstrip())


def _cell(value: Any, style: str) -> str:
    if value is None:
        return "-"
    return format(value, style) if isinstance(value, float) else str(value)
