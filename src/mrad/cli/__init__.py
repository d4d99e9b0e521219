"""The `mrad` command. Command modules import the library inside their functions, to start fast."""

import atexit
import gc
import logging
import os
import sys
from typing import Annotated

import typer

from mrad import __version__
from mrad._base.errors import MradError
from mrad.cli import bin, demo, detect, map, simulate, tune, watch
from mrad.cli.help import Command
from mrad.cli.messages import BAD_INPUT, LogLines, say

app = typer.Typer(
    help="Find when network traffic turned abnormal, at a false-alarm rate that you choose.",
    no_args_is_help=True,
    epilog="Start with mrad demo. Each command has a --help of its own.",
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for module in (detect, tune, bin, map, watch, simulate, demo):
    app.command(module.__name__.rpartition(".")[2], cls=Command)(module.run)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"mrad {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Options that come before the command."""


def main(arguments: list[str] | None = None) -> None:
    # Small matrices gain nothing from threads, which would also change their last digits.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Collecting among the libraries' objects, as they load and at exit, is a fifth of a short run.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    log = logging.getLogger("mrad")
    log.handlers, log.level = [LogLines()], logging.INFO
    try:
        app(arguments, prog_name="mrad")
    except MradError as error:
        say(f"error: {error}")
        sys.exit(BAD_INPUT)
    except MemoryError:
        say("error: out of memory; use a wider --bin, or fewer bins or series")
        sys.exit(BAD_INPUT)
