"""Options that several commands share."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

from typer import Argument, Option

Json = Annotated[bool, Option("--json", help="Print one JSON object and nothing else.")]
Details = Annotated[bool, Option("--details", help="Also print each metric's signature, and any raw counts.")]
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
    Option("--docs", metavar="IDS", help="A document id for each segment; `none` ignores those in other files."),
]
MetricSpecs = Annotated[
    list[str] | None,
    Option("-m", "--metric", metavar="SPEC", help="name[:key=value,...] or a fitted metric file. Repeat for more."),
]
Language = Annotated[str | None, Option("--lang", metavar="CODE", help="Target language, such as en, zh or hi.")]
Encoding = Annotated[str | None, Option("--encoding", metavar="NAME", help="Encoding of files that are not Unicode.")]
JoinSubwords = Annotated[bool, Option("--join-subwords", help="Join BPE (@@) and SentencePiece (▁) pieces.")]
RawText = Annotated[
    bool, Option("--raw-text", help="Read as sacreBLEU does: no Unicode normalisation, and blank references count.")
]
BlankUnchanged = Annotated[
    bool, Option("--blank-unchanged", help="A blank post-edit in a table means that no edit was needed.")
]
Take = Annotated[
    Literal["sure", "unsure", "all"] | None,
    Option("--take", help="Leave out the segments whose state is in doubt, take them, or ignore states and origins."),
]
TableFormat = Annotated[
    Literal["table", "csv", "markdown", "latex"], Option("--format", help="How to print the table.")
]
Seed = Annotated[int, Option("--seed", min=0, max=2**31 - 1, metavar="N", help="Seed of every random choice.")]
ReportFile = Annotated[Path | None, Option("--report", metavar="FILE", help="Also write an HTML report.")]
Overwrite = Annotated[
    bool, Option("--overwrite", help="Replace files that mttune did not write, or that were edited since.")
]
RequireGain = Annotated[bool, Option("--require-gain", help="Exit 1 unless the held-out gain is significant.")]
DefaultGuards = Annotated[
    bool | None,
    Option(
        "--default-guards/--no-default-guards",
        help="Reject a result that harms the second metric or the length. On by default.",
        show_default=False,
    ),
]
IndependentSegments = Annotated[
    bool, Option("--independent-segments", help="Resample single segments, as sacreBLEU does, not blocks or documents.")
]
PostEditFiles = Annotated[
    list[Path] | None,
    Argument(metavar="POSTEDITS", help="Tables, CAT files or folders that hold raw output and its post-edit."),
]
RawOutputs = Annotated[list[Path] | None, Option("--mt", metavar="F", help="Raw output. Repeat for several engines.")]
Forbid = Annotated[
    list[str] | None,
    Option(
        "--forbid", metavar="'OLD -> NEW'", help="A rewrite never to make, words never to change, or a file of them."
    ),
]
Force = Annotated[
    list[str] | None, Option("--force", metavar="'OLD -> NEW'", help="A term always to replace, or a glossary file.")
]

EXIT_CHECK_FAILED = 1

_ABOUT_THE_OUTCOME = ("as_json", "details", "table_format", "report", "require_gain")


def for_library(arguments: Mapping[str, Any], /, **replaced: Any) -> dict[str, Any]:
    """A command's `locals()`, taken before it sets any other, as keywords for the library function behind it.

    Options are named as that function's parameters are. One that is unset, or `replaced` by None, is left out.
    """
    given = {name: value for name, value in arguments.items() if name not in _ABOUT_THE_OUTCOME} | replaced
    return {name: value for name, value in given.items() if value not in (None, [])}
