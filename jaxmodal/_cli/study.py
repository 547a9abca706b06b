"""`jaxmodal study`."""

import sys
import warnings
from itertools import groupby
from pathlib import Path
from statistics import fmean
from typing import Annotated, Any

import typer

from jaxmodal._errors import ModalWarning

_SETTINGS = ("method", "noise", "penalty", "sensors", "failed")
_MEANS = {"mac_mean": "MAC", "drift_mac_mean": "drift MAC", "coverage_95": "coverage"}


def study(
    file: Annotated[Path, typer.Argument(metavar="STUDY.toml", help="The study file.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The study's folder.")],
    workers: Annotated[
        int | None, typer.Option(min=1, help="Local processes. Default: all cores, or the GPU.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler instead.")
    ] = None,
) -> None:
    """Run a Monte Carlo study. The same command resumes or extends it."""
    try:
        from jaxmodal.study import run

        with warnings.catch_warnings(action="default", category=ModalWarning):
            warnings.showwarning = lambda text, *_, **__: print(f"warning: {text}", file=sys.stderr)
            rows = run(file, out, workers=workers, scheduler=scheduler)
    except KeyboardInterrupt:
        print("Interrupted. Finished chunks are kept; the same command resumes.", file=sys.stderr)
        raise typer.Exit(130) from None
    table = [[*_SETTINGS, *_MEANS.values()]]
    for settings, group in groupby(rows, lambda row: [row[key] for key in _SETTINGS]):
        modes = list(group)
        means = [None if modes[0][k] is None else fmean(row[k] for row in modes) for k in _MEANS]
        table.append([*(_cell(x, "g") for x in settings), *(_cell(x, ".4f") for x in means)])
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    for line in table:
        print("  ".join(map(str.ljust, line, widths)).rstrip())
    print(f"Means over the modes. Each mode is in {out / 'summary.csv'}.", file=sys.stderr)


def _cell(value: Any, style: str) -> str:
    if value is None:
        return "-"
    return format(value, style) if isinstance(value, float) else str(value)
