"""Options that several commands share."""

import inspect
from collections.abc import Callable, Mapping
from functools import wraps
from pathlib import Path
from typing import Annotated, Any, Literal

from typer import Argument, Option

from mttune.corpus.read_options import ReadOptions

Json = Annotated[bool, Option("--json", help="Print one JSON object and nothing else.")]
Details = Annotated[
    bool, Option("--details", help="Also print each metric's signature, and any raw counts.")
]
ReferenceFiles = Annotated[
    list[Path] | None,
    Option(
        "-r",
        "--ref",
        metavar="REF",
        help="References or post-edits: text, a table or a CAT file; FILE#PART picks a part. Repeat for more.",
    ),
]
SourceFile = Annotated[Path | None, Option("-s", "--src", metavar="SRC", help="Source text.")]
DocumentIds = Annotated[
    Path | None,
    Option(
        "--docs",
        metavar="IDS",
        help="A document id for each segment; `none` ignores those in other files.",
    ),
]
MetricSpecs = Annotated[
    list[str] | None,
    Option(
        "-m",
        "--metric",
        metavar="SPEC",
        help="name[:key=value,...] or a fitted metric file. Repeat for more.",
    ),
]
TrustCode = Annotated[
    bool,
    Option("--trust-code", help="Run code that only a fitted metric, a history or a run names."),
]
Language = Annotated[
    str | None, Option("--lang", metavar="CODE", help="Target language, such as en, zh or hi.")
]
Encoding = Annotated[
    str | None, Option("--encoding", metavar="NAME", help="Encoding of files that are not Unicode.")
]
TableFormat = Annotated[
    Literal["table", "csv", "markdown", "latex"], Option("--format", help="How to print the table.")
]
Seed = Annotated[
    int, Option("--seed", min=0, max=2**31 - 1, metavar="N", help="Seed of every random choice.")
]
ReportFile = Annotated[
    Path | None, Option("--report", metavar="FILE", help="Also write an HTML report.")
]
Overwrite = Annotated[
    bool,
    Option(
        "--overwrite", help="Replace files that mttune did not write, or that were edited since."
    ),
]
MaxRequests = Annotated[
    int | None,
    Option(
        "--max-requests", metavar="N", help="Send a service no more than this, retries included."
    ),
]
MaxTokens = Annotated[
    int | None, Option("--max-tokens", metavar="N", help="Use no more of a service than this.")
]
DryRun = Annotated[bool, Option("--dry-run", help="Estimate the work, and send nothing.")]
RequireGain = Annotated[
    bool, Option("--require-gain", help="Exit 1 unless the held-out gain is significant.")
]
DefaultGuards = Annotated[
    bool | None,
    Option(
        "--default-guards/--no-default-guards",
        help="Reject a result that harms the second metric or the length. On by default.",
        show_default=False,
    ),
]
IndependentSegments = Annotated[
    bool,
    Option(
        "--independent-segments",
        help="Resample single segments, as sacreBLEU does, not blocks or documents.",
    ),
]
PostEditFiles = Annotated[
    list[Path] | None,
    Argument(
        metavar="POSTEDITS",
        help="Tables, CAT files or folders that hold raw output and its post-edit.",
    ),
]
RawOutputs = Annotated[
    list[Path] | None, Option("--mt", metavar="F", help="Raw output. Repeat for several engines.")
]
Forbid = Annotated[
    list[str] | None,
    Option(
        "--forbid",
        metavar="'OLD -> NEW'",
        help="A rewrite never to make, words never to change, or a file of them.",
    ),
]
Force = Annotated[
    list[str] | None,
    Option("--force", metavar="'OLD -> NEW'", help="A term always to replace, or a glossary file."),
]

EXIT_CHECK_FAILED = 1

_ABOUT_THE_OUTCOME = ("as_json", "details", "table_format", "report", "require_gain")

# The flag of each reading option, in the order of --help.
_READING_FLAGS = {
    "lang": Language,
    "encoding": Encoding,
    "join_subwords": Annotated[
        bool, Option("--join-subwords", help="Join BPE (@@) and SentencePiece (▁) pieces.")
    ],
    "raw_text": Annotated[
        bool,
        Option(
            "--raw-text",
            help="Read as sacreBLEU does: no Unicode normalisation, and blank references count.",
        ),
    ],
    "blank_unchanged": Annotated[
        bool,
        Option(
            "--blank-unchanged", help="A blank post-edit in a table means that no edit was needed."
        ),
    ],
    "pair_by": Annotated[
        str | None,
        Option(
            "--pair-by",
            metavar="COLUMN",
            help="Match the rows of files by this column, or by 'line'.",
        ),
    ],
    "take": Annotated[
        Literal["sure", "unsure", "all"] | None,
        Option(
            "--take",
            help="Leave out the segments whose state is in doubt, take them, or ignore states and origins.",
        ),
    ],
}

# The default of a command's `reading` parameter, which `with_reading_flags` always fills.
FROM_FLAGS: Any = None


def with_reading_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer one flag for each key of the TypedDict that annotates a command's `reading` parameter.

    The command gets their values as one dictionary.
    """
    signature = inspect.signature(command)
    reading = signature.parameters["reading"]
    flags = [
        reading.replace(name=name, annotation=flag, default=getattr(ReadOptions, name))
        for name, flag in _READING_FLAGS.items()
        if name in reading.annotation.__annotations__
    ]
    parameters = list(signature.parameters.values())
    position = parameters.index(reading)
    parameters[position : position + 1] = flags

    @wraps(command)
    def with_flags(**arguments: Any) -> None:
        values = {flag.name: arguments.pop(flag.name) for flag in flags}
        command(**arguments, reading=values)

    with_flags.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    with_flags.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return with_flags


def for_library(arguments: Mapping[str, Any], /, **replaced: Any) -> dict[str, Any]:
    """Turn a command's `locals()`, taken before it sets any other, into keywords for the library function behind it.

    Options are named as that function's parameters are. One that is unset, or `replaced` by None, is left out.
    """
    given = {name: value for name, value in arguments.items() if name not in _ABOUT_THE_OUTCOME}
    given |= given.pop("reading", {})
    given |= replaced
    return {name: value for name, value in given.items() if value not in (None, [])}


def check_report(arguments: Mapping[str, Any]) -> None:
    """Refuse a `--report` that cannot be written, before the work. It takes a command's `locals()`."""
    if arguments["report"] is None:
        return
    from mttune.report.pages import PAGE
    from mttune.support.overwriting import OutputFiles

    others = [value for name, value in arguments.items() if name != "report"]
    OutputFiles(PAGE, [arguments["report"]], others, arguments["overwrite"])
