"""The `mttune` command: it builds the Typer app, runs a subcommand, and sets the exit code."""

import atexit
import copy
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
from mttune.cli.log_handler import messages_on_stderr
from mttune.cli.terminal import print_message, printing_to
from mttune.errors import InputError, MttuneError, SystemFailure
from mttune.support.interrupts import set_deadline_for_interrupts
from mttune.support.messages import join_words

# Each names a module in `commands/`, whose `command` is a function or a Typer group.
COMMANDS = (
    "demo",
    "adapt",
    "apply",
    "learn",
    "serve",
    "score",
    "qa",
    "tune",
    "sweep",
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
EXIT_SYSTEM_FAILED = 3  # the user's decoder, service or external metric

# Allocations between two garbage collections: twice the 200,000 objects that the imports of `score`
# create. Collecting during those imports would take a fifth of a short command's time.
_GC_THRESHOLD = 400_000


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command and exit. An expected error becomes one line on stderr, and an exit code.

    With no `arguments`, use `sys.argv`, and also set up garbage collection and interrupts for the
    whole process.
    """
    if arguments is None:
        arguments = sys.argv[1:]
        gc.set_threshold(_GC_THRESHOLD)
        atexit.register(gc.freeze)  # skips the collections at exit
        # Ctrl-C and SIGTERM then end the process within two seconds, even in a native call.
        set_deadline_for_interrupts()
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")

    # Import only the command that is asked for.
    names_a_command = len(arguments) > 0 and arguments[0] in COMMANDS
    app = build_app([arguments[0]] if names_a_command else COMMANDS)
    # `printing_to` filters control characters out of all that is printed, and `messages_on_stderr`
    # shows the library's notices and progress.
    with (
        _errors_as_exit_codes(),
        printing_to(sys.stdout),
        messages_on_stderr(),
        _unwinding_on_sigterm(),
    ):
        try:
            app(list(arguments), prog_name="mttune")
        finally:
            sys.stdout.flush()


def build_app(names: Sequence[str] = COMMANDS) -> typer.Typer:
    """Import these subcommands, and return a Typer app that has them."""
    app = typer.Typer(
        callback=_top_level_options,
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


def _print_version(requested: bool) -> None:
    """Print the version and exit, if `--version` was given."""
    if requested:
        print(f"mttune {mttune.__version__}")
        raise typer.Exit


_Version = Annotated[
    bool,
    typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version."),
]


# Typer takes the text and the options of `mttune --help` from this function.
def _top_level_options(version: _Version = False) -> None:
    """Learn from post-edits, tune MT systems, fit metrics to human scores, and catch
    regressions.
    """


class _Command(TyperCommand):
    """A command that refuses conflicting options, and names its arguments as the manual does."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """Parse the arguments. Raise InputError if an option that takes one value has several.

        Typer would keep the last value, and drop the others in silence.
        """
        given = self._all_values(ctx, args)
        for option in self.params:
            if option.param_type_name != "option" or option.multiple:
                continue
            values = list(dict.fromkeys(given.get(option.name or "", ())))
            if len(values) < 2:
                continue
            name = max(option.opts, key=len)  # the long form
            if option.secondary_opts:
                raise InputError(f"give {name} or {option.secondary_opts[0]}, not both")
            listed = join_words([repr(value) for value in values])
            raise InputError(f"{name} takes one value, but was given {listed}")
        return super().parse_args(ctx, args)

    def _all_values(self, ctx: Any, args: list[str]) -> dict[str, Any]:
        """Return a list of every value that each option was given, by the option's name."""
        # Typer's own parser does this, for a copy of the command whose options are all repeatable.
        repeatable = copy.copy(self)
        repeatable.params = [copy.copy(parameter) for parameter in self.params]
        for parameter in repeatable.params:
            parameter.multiple = True
        values, _, _ = repeatable.make_parser(ctx).parse_args(list(args))
        return values

    def get_help(self, ctx: Any) -> str:
        """Return Typer's help text, with `{FILE}` and `FILE <path>` reduced to `FILE`."""
        text = super().get_help(ctx)
        text = re.sub(r"\{([A-Z][\w.|]*)}", r"\1", text)
        # Put spaces in place of the type, to keep the columns aligned.
        return re.sub(r"(?m)^(  [A-Z]\S*) <\S+>", lambda match: match[1].ljust(len(match[0])), text)


@contextmanager
def _errors_as_exit_codes() -> Iterator[None]:
    """Exit with a message and the right code if the block raises an error that is not a bug."""
    try:
        yield
    except BrokenPipeError:
        _exit_for_closed_pipe()
    except SystemExit as ending:
        # Typer exits with 1 when stdout is closed, but for us 1 means that a check failed.
        if isinstance(ending.__context__, BrokenPipeError):
            _exit_for_closed_pipe()
        raise
    except SystemFailure as error:
        _fail(error, EXIT_SYSTEM_FAILED)
    except MttuneError as error:
        _fail(error, EXIT_BAD_INPUT)
    except OSError as error:
        message = f"{error.filename}: {error.strerror}" if error.filename else error
        _fail(message, EXIT_BAD_INPUT)
    except MemoryError:
        _fail("out of memory", EXIT_BAD_INPUT)


def _exit_for_closed_pipe() -> NoReturn:
    """Exit silently, as a program killed by SIGPIPE does, when a reader such as `head` has gone."""
    # Point stdout at /dev/null, so that Python's final flush does not fail too.
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    # Shells report death by a signal as 128 plus its number.
    sys.exit(128 + signal.SIGPIPE)


def _fail(message: object, exit_code: int) -> NoReturn:
    """Print an error on stderr, and exit with this code."""
    print_message(f"error: {message}")
    sys.exit(exit_code)


class _Terminated(BaseException):
    """Raised on SIGTERM. A SystemExit would not do: in a user's function it only fails a trial."""


@contextmanager
def _unwinding_on_sigterm() -> Iterator[None]:
    """Make SIGTERM unwind the stack as Ctrl-C does, which removes workers and scratch files."""

    def raise_terminated(*_: object) -> None:
        raise _Terminated

    previous_handler = signal.signal(signal.SIGTERM, raise_terminated)
    try:
        yield
    except _Terminated:
        sys.exit(128 + signal.SIGTERM)
    finally:
        signal.signal(signal.SIGTERM, previous_handler)
