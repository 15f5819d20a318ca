"""The `mottle` command: its commands gathered, and every failure turned into a message and an exit code."""

import atexit
import gc
import os
import sys
import warnings
from typing import Annotated

import typer

import mottle
from mottle.analysis.registry import RUN, in_help_order
from mottle.cli import catalogue, fits, lab, papers, reports, runs, sweeps
from mottle.cli.questions import Command, question_command
from mottle.errors import ModelError, ModelWarning, SolverError

# Those that are no questions, in the order of the help.
_OTHER_COMMANDS: tuple[Command, ...] = (
    sweeps.sweep,
    sweeps.threshold,
    sweeps.optimize,
    sweeps.verify,
    fits.fit,
    reports.report,
    papers.reproduce,
    lab.serve,
    runs.show,
    catalogue.models,
    catalogue.new,
)


def _app(arguments: list[str]) -> typer.Typer:
    """The program. If the arguments start with a command, it has only that one, as Typer is slow to set up each."""
    app = typer.Typer(
        help="Write the equations of a spatial model once; simulate it fast, and ask it questions.",
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    )
    app.callback()(_options)
    # `run` also writes files and movies, so its command is written out. Those of the other questions are made.
    questions = (runs.run if question is RUN else question_command(question) for question in in_help_order())
    commands = [*questions, *_OTHER_COMMANDS]
    named = [command for command in commands if command.__name__ in arguments[:1]]
    for command in named or commands:
        app.command(help=RUN.help if command is runs.run else None)(command)
    return app


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"mottle {mottle.__version__}")
        raise typer.Exit


def _options(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    pass


def main(arguments: list[str] | None = None) -> None:
    """Run a command. Exit 0 if answered, 2 for bad input, 1 if the computation failed, and 130 after Ctrl-C."""
    if arguments is None:  # the process is ours, and need not search for garbage as it ends, which takes 0.2 s
        atexit.register(gc.freeze)
    shown: set[str] = set()

    def show_once(message: Warning | str, category: type[Warning], *_: object, **__: object) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            print(f"warning: {message}", file=sys.stderr)

    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")  # a Greek name must not fail on a narrow console
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", ModelWarning)
            warnings.showwarning = show_once
            _app(sys.argv[1:] if arguments is None else arguments)(arguments, prog_name="mottle")
    except (ModelError, SolverError) as error:
        print(error, file=sys.stderr)
        sys.exit(2 if isinstance(error, ModelError) else 1)
    except MemoryError:
        sys.exit("the machine ran out of memory. Use fewer cells or frames, or save the run with --out R.nc.")
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
