"""The `jaxmodal` command. Commands import the library when they run, so that --help is quick."""

import atexit
import gc
import io
import os
import sys
import warnings
from typing import Annotated

import typer

import jaxmodal
from jaxmodal._cli.cache import use_compilation_cache
from jaxmodal._cli.check_device import check_device
from jaxmodal._cli.check_gradients import check_gradients
from jaxmodal._cli.demo import demo
from jaxmodal._cli.expand import expand
from jaxmodal._cli.help import GroupedHelp
from jaxmodal._cli.identify import identify
from jaxmodal._cli.locate_damage import locate_damage
from jaxmodal._cli.place_sensors import place_sensors
from jaxmodal._cli.respond import respond
from jaxmodal._cli.study import study
from jaxmodal._errors import InputError, ModalWarning
from jaxmodal._progress import showing_progress

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.command()(showing_progress()(demo))
app.command(cls=GroupedHelp)(showing_progress()(expand))
app.command(cls=GroupedHelp)(identify)
app.command(cls=GroupedHelp)(showing_progress()(respond))
app.command(cls=GroupedHelp)(showing_progress()(locate_damage))
app.command()(showing_progress()(check_gradients))
app.command()(check_device)
app.command()(study)
app.command()(showing_progress()(place_sensors))


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"jaxmodal {jaxmodal.__version__}")
        raise typer.Exit


@app.callback()
def _common(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Expand mode shapes from a few sensors to every floor, with their uncertainty."""


def main() -> None:
    """Run a command. Bad input exits with 2 and one message."""
    use_compilation_cache()
    # Collecting garbage during the imports and on exit would be a fifth of a short command.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # Greek letters on a legacy console
    warnings.simplefilter("ignore", ModalWarning)  # commands print them with the result
    try:
        app(prog_name="jaxmodal")
    except InputError as error:
        _fail(str(error))
    except OSError as error:
        reason = error.strerror or str(error)
        _fail(f"{os.fsdecode(error.filename)}: {reason}" if error.filename else reason)


def _fail(message: str) -> None:
    print(f"error: {message}", file=sys.stderr)
    sys.exit(2)
