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

Json = Annotated[bool, Option("--json", help="Print the result as one JSON object.")]
Details = Annotated[
    bool, Option("--details", help="Also print each metric's signature, and any raw counts.")
]
ReferenceFiles = Annotated[
    list[Path] | None,
    Option(
        "-r",
        "--ref",
        metavar="REF",
        help="References or post-edits: plain text, a table or a CAT file. FILE#PART"
        " selects a column or a language. Repeat for several references.",
    ),
]
SourceFile = Annotated[Path | None, Option("-s", "--src", metavar="SRC", help="Source text.")]
DocumentIds = Annotated[
    Path | None,
    Option(
        "--docs",
        metavar="IDS",
        help="A file with a document id for each segment. `none` ignores any ids in the"
        " other input files.",
    ),
]
DomainFile = Annotated[
    Path | None,
    Option("--domains", metavar="FILE", help="A file with a domain name for each segment."),
]
MetricSpecs = Annotated[
    list[str] | None,
    Option(
        "-m",
        "--metric",
        metavar="SPEC",
        help="A metric, as NAME[:KEY=VALUE,...] or a file written by `mttune fit`. Repeat"
        " for several. `mttune metrics` lists them.",
    ),
]
TrustCode = Annotated[
    bool,
    Option(
        "--trust-code",
        help="Allow a fitted metric file, a history or a run folder to run the commands"
        " and Python code that it names.",
    ),
]
Language = Annotated[
    str | None, Option("--lang", metavar="CODE", help="Target language, such as en, zh or hi.")
]
Encoding = Annotated[
    str | None,
    Option("--encoding", metavar="NAME", help="Encoding of input files that are not Unicode."),
]
TableFormat = Annotated[
    Literal["table", "csv", "markdown", "latex"], Option("--format", help="How to print the table.")
]
Seed = Annotated[int, Option("--seed", min=0, max=2**31 - 1, metavar="N", help="Random seed.")]
Alpha = Annotated[
    float,
    Option(
        "--alpha",
        metavar="P",
        help="Significance level, for all the tests together (family-wise error rate).",
    ),
]
SuiteName = Annotated[
    str | None,
    Option(
        "--suite", metavar="NAME", help="Which test set of the history to use, if it has several."
    ),
]
RunFolder = Annotated[
    Path | None,
    Option("-o", "--output", metavar="DIR", help="The run folder, where the results are written."),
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
        "--max-requests",
        metavar="N",
        help="Send at most this many requests to a translation service, including retries.",
    ),
]
MaxTokens = Annotated[
    int | None,
    Option("--max-tokens", metavar="N", help="Use at most this many tokens of an LLM service."),
]
DryRun = Annotated[
    bool, Option("--dry-run", help="Only estimate the work. Nothing is translated or sent.")
]
RequireGain = Annotated[
    bool,
    Option(
        "--require-gain", help="Exit with code 1 unless the gain on held-out data is significant."
    ),
]
DefaultGuards = Annotated[
    bool | None,
    Option(
        "--default-guards/--no-default-guards",
        help="Reject a result that worsens a second metric (usually chrF) or the length"
        " ratio, or that clearly adds QA errors. On by default.",
        show_default=False,
    ),
]
IndependentSegments = Annotated[
    bool,
    Option(
        "--independent-segments",
        help="Resample single segments, as sacreBLEU does, rather than documents or blocks"
        " of neighbouring segments.",
    ),
]
PostEditFiles = Annotated[
    list[Path] | None,
    Argument(
        metavar="POSTEDITS",
        help="Tables, CAT files or folders that hold MT output and its post-edits.",
    ),
]
RawOutputs = Annotated[
    list[Path] | None,
    Option(
        "--mt", metavar="FILE", help="MT output before post-editing. Repeat for several engines."
    ),
]
Forbid = Annotated[
    list[str] | None,
    Option(
        "--forbid",
        metavar="'OLD -> NEW'",
        help="Never make this correction. Also takes words that must never be changed, or"
        " a file of such rules.",
    ),
]
Force = Annotated[
    list[str] | None,
    Option(
        "--force",
        metavar="'OLD -> NEW'",
        help="Always replace this term. Also takes a glossary file.",
    ),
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
            help="Read text as sacreBLEU does: without Unicode normalisation, and scoring"
            " segments whose reference is blank.",
        ),
    ],
    "blank_unchanged": Annotated[
        bool,
        Option(
            "--blank-unchanged",
            help="Take a blank post-edit in a table to mean that no edit was needed.",
        ),
    ],
    "pair_by": Annotated[
        str | None,
        Option(
            "--pair-by",
            metavar="COLUMN",
            help="Align the rows of different files by this column, or by position with 'line'.",
        ),
    ],
    "take": Annotated[
        Literal["sure", "unsure", "all"] | None,
        Option(
            "--take",
            help="Which segments of a CAT file or table to use. sure: leave out those whose"
            " review state or MT origin is in doubt. unsure: include them. all: ignore"
            " states and origins.",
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
    options, and those named in `exclude`. "Unset" means None or an empty list, so False and 0 are
    passed on.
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
