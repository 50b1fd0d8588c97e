"""The Typer options that several commands share, and passing their values on to the library.

A command's parameters have the same names as those of the library function that it calls. The
"reading options" (`--lang`, `--encoding` and so on) control how input files are read.
"""

import inspect
from collections.abc import Callable, Collection, Mapping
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
DomainFile = Annotated[
    Path | None, Option("--domains", metavar="FILE", help="A domain name for each segment.")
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
Alpha = Annotated[
    float,
    Option("--alpha", metavar="P", help="The chance of any false finding, over all the tests."),
]
SuiteName = Annotated[
    str | None, Option("--suite", metavar="NAME", help="The test set, where a history has several.")
]
RunFolder = Annotated[Path | None, Option("-o", "--output", metavar="DIR", help="The run folder.")]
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

EXIT_CHECK_FAILED = 1  # a regression, or no gain with --require-gain

# Options that affect only what is printed, or the exit code. The library does not take them.
_PRESENTATION_OPTIONS = ("as_json", "details", "table_format", "report", "require_gain")

# The flag for each reading option, in the order in which --help lists them.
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

# A dummy default for a command's `reading` parameter, which `with_reading_flags` always fills.
FROM_FLAGS: Any = None


def with_reading_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Decorate a command, so that its `reading` parameter appears to Typer as several flags.

    That parameter is annotated with a TypedDict, and there is one flag for each of its keys. The
    command receives their values as one dictionary.
    """
    signature = inspect.signature(command)
    reading = signature.parameters["reading"]
    accepted_keys = reading.annotation.__annotations__
    flags = [
        reading.replace(name=name, annotation=flag, default=getattr(ReadOptions, name))
        for name, flag in _READING_FLAGS.items()
        if name in accepted_keys
    ]
    parameters = list(signature.parameters.values())
    position = parameters.index(reading)
    parameters[position : position + 1] = flags

    @wraps(command)
    def with_flags(**arguments: Any) -> None:
        reading_values = {flag.name: arguments.pop(flag.name) for flag in flags}
        command(**arguments, reading=reading_values)

    # Typer reads a command's options from its signature and its annotations.
    with_flags.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    with_flags.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return with_flags


def library_keywords(arguments: Mapping[str, Any], exclude: Collection[str] = ()) -> dict[str, Any]:
    """Return a command's arguments as keywords for the library function that it calls.

    Pass `locals()` before setting any other variable. The reading options are unpacked. Options
    that are unset are left out, so that the library's defaults apply. So are the presentation
    options, and those named in `exclude`.
    """
    values = dict(arguments)
    values.update(values.pop("reading", {}))
    keywords = {}
    for name, value in values.items():
        is_set = value not in (None, [])
        if is_set and name not in _PRESENTATION_OPTIONS and name not in exclude:
            keywords[name] = value
    return keywords


def check_report_path(arguments: Mapping[str, Any]) -> None:
    """Raise InputError, before any work is done, if the `--report` file may not be written.

    `arguments` is the command's `locals()`. Any of the others may name an input file, which the
    report must not replace.
    """
    if arguments["report"] is None:
        return
    from mttune.report.pages import PAGE
    from mttune.support.overwriting import OutputFiles

    inputs = [value for name, value in arguments.items() if name != "report"]
    # Creating this object checks the path.
    OutputFiles(PAGE, [arguments["report"]], inputs, arguments["overwrite"])
