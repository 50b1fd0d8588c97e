"""The `mttune` command: its subcommands and exit codes."""

import atexit
import gc
import io
import os
import re
import signal
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module
from typing import Annotated, Any, NoReturn

import typer
from typer.core import TyperCommand

import mttune
from mttune.cli.output import messages_on_stderr
from mttune.cli.terminal import print_message, printing_to
from mttune.errors import MttuneError, SystemFailure
from mttune.support.interrupts import set_deadline_for_interrupts

# Each is a module of `commands` with a `command`: a function, or a Typer group.
COMMANDS = (
    "demo",
    "adapt",
    "apply",
    "learn",
    "serve",
    "score",
    "tune",
    "translate",
    "fit",
    "correlate",
    "compare",
    "track",
    "report",
    "train",
    "metrics",
    "init",
    "compile",
)

EXIT_BAD_INPUT = 2
EXIT_SYSTEM_FAILED = 3


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"mttune {mttune.__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Print the version."
        ),
    ] = False,
) -> None:
    """Learn from post-edits, tune MT systems, fit metrics to human scores, and catch regressions."""


class _Command(TyperCommand):
    """Help that names an argument as the manual does, without its Python type."""

    def get_help(self, ctx: Any) -> str:
        text = re.sub(r"\{([A-Z][\w.|]*)}", r"\1", super().get_help(ctx))
        return re.sub(
            r"(?m)^(  [A-Z]\S*)( <\S+>)", lambda found: found[1].ljust(len(found[0])), text
        )


def build_app(names: Sequence[str] = COMMANDS) -> typer.Typer:
    app = typer.Typer(
        callback=_root,
        add_completion=False,
        no_args_is_help=True,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    for name in names:
        command = import_module(f"mttune.cli.commands.{name}").command
        if isinstance(command, typer.Typer):
            for subcommand in command.registered_commands:
                subcommand.cls = _Command
            app.add_typer(command, name=name, no_args_is_help=True)
        else:
            app.command(name, cls=_Command)(command)
    return app


def _fail(message: object, code: int) -> NoReturn:
    print_message(f"error: {message}")
    sys.exit(code)


@contextmanager
def _ending_cleanly_on_sigterm() -> Iterator[None]:
    """Unwind as for Ctrl-C, so that workers and scratch files are cleared away."""

    class Terminated(BaseException):
        """Not SystemExit, which in a user's function only fails a trial."""

    def terminate(*_: object) -> None:
        raise Terminated

    previous = signal.signal(signal.SIGTERM, terminate)
    try:
        yield
    except Terminated:
        sys.exit(128 + signal.SIGTERM)
    finally:
        signal.signal(signal.SIGTERM, previous)


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command, and turn each way in which it can end into an exit code."""
    if arguments is None:
        # The process is ours. Collecting garbage among imported modules would take a fifth of a short command,
        # so allow twice the 200,000 objects that the imports of `score` make.
        gc.set_threshold(400_000)
        atexit.register(gc.freeze)
        set_deadline_for_interrupts()
    words = list(sys.argv[1:] if arguments is None else arguments)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")
    app = build_app(words[:1] if words and words[0] in COMMANDS else COMMANDS)
    try:
        with printing_to(sys.stdout), messages_on_stderr(), _ending_cleanly_on_sigterm():
            try:
                app(words, prog_name="mttune")
            finally:
                sys.stdout.flush()
    except (BrokenPipeError, SystemExit) as ending:
        # Typer answers a closed pipe with 1, which here means a regression.
        if BrokenPipeError not in (type(ending), type(ending.__context__)):
            raise
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
        sys.exit(128 + signal.SIGPIPE)
    except MttuneError as error:
        _fail(error, EXIT_SYSTEM_FAILED if isinstance(error, SystemFailure) else EXIT_BAD_INPUT)
    except OSError as error:
        _fail(f"{error.filename}: {error.strerror}" if error.filename else error, EXIT_BAD_INPUT)
    except MemoryError:
        _fail("out of memory", EXIT_BAD_INPUT)
