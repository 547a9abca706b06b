"""The options of the commands that read acceleration records."""

import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any

import typer


def _option(flag: str, metavar: str, text: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=text, rich_help_panel="The records")


Files = Annotated[
    list[Path],
    typer.Argument(
        metavar="RECORDS...",
        help="Accelerations: tables of time,NAME,NAME,...; CSMIP V2, COSMOS V2c, USGS SMC, PEER "
        "AT2 or miniSEED files; or zips of those.",
    ),
]
ChannelsFile = Annotated[
    Path,
    _option(
        "--channels",
        "FILE",
        "A table of name,height,direction and maybe x,y and unit. A channel at a fixed base reads "
        "the ground.",
    ),
]
Direction = Annotated[
    str | None, _option("--direction", "D", "Take only the channels along this one, as a line.")
]
Step = Annotated[float | None, _option("--dt", "SECONDS", "The step, for a table with no time.")]
Unit = Annotated[
    str | None, _option("--unit", "U", "g, gal, cm/s2, m/s2, ..., where no file states the unit.")
]
Decimal = Annotated[
    str | None, _option("--decimal", "point|comma", "The decimal mark, where a table hides it.")
]


def print_remarks(notes: Iterable[str]) -> None:
    """The readers' notes, of which doubts are warnings."""
    from jaxmodal.io._notes import Doubt

    for note in notes:
        print(f"{'warning' if isinstance(note, Doubt) else 'note'}: {note}", file=sys.stderr)
