"""`mttune qa`: check each translation for gross errors.

`options.library_keywords(locals())` turns the command's arguments into keywords for the library,
without the unset ones and those that only affect printing. `with_reading_flags` replaces the
parameter `reading` by flags such as `--lang` and `--encoding`.
"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

import mttune
from mttune.cli import options, qa_options
from mttune.cli.output import print_inputs, print_json
from mttune.corpus.read_options import ReadKeywords
from mttune.support.messages import pluralise
from mttune.support.overwriting import OutputFiles

if TYPE_CHECKING:
    from mttune.qa_checks.result import QaResult

# How many are printed without --all. Warnings get fewer, so that they do not bury the errors.
_ERRORS_SHOWN = 100
_WARNINGS_SHOWN = 20

_NOT_FOR_THE_LIBRARY = ("show_all", "junit", "markdown", "github", "overwrite")


@options.with_reading_flags
def command(
    hypotheses: Annotated[
        list[Path],
        Argument(
            metavar="OUTPUT",
            help="Translations: plain text, locale files, tables or CAT files. Use - for"
            " standard input.",
        ),
    ],
    sources: options.SourceFile = None,
    references: options.ReferenceFiles = None,
    glossary: Annotated[
        Path | None, Option(metavar="FILE", help="The terms to check, as a table or TBX.")
    ] = None,
    allow: qa_options.Allow = None,
    skip: qa_options.Skip = None,
    checks: qa_options.AddedChecks = None,
    accepted: qa_options.AcceptedFile = None,
    accept_errors: qa_options.AcceptErrors = False,
    reason: qa_options.Reason = None,
    reading: ReadKeywords = options.FROM_FLAGS,
    show_all: Annotated[
        bool, Option("--all", help="Print every violation, however many there are.")
    ] = False,
    report: options.ReportFile = None,
    junit: qa_options.JunitFile = None,
    markdown: qa_options.MarkdownFile = None,
    github: qa_options.Github = False,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Exit with code 1 if any translation has a gross error.

    It finds empty and untranslated segments, the wrong language, broken placeholders, changed
    numbers, lost terms, loops, an LLM's chatter and odd lengths. It needs a source, a reference or
    both.
    """
    keywords = options.library_keywords(locals(), exclude=_NOT_FOR_THE_LIBRARY)
    from mttune.report.qa_files import QA_RESULT, qa_junit, qa_markdown

    qa_options.check_one_standard_output(github, as_json)
    keywords["allow"] = qa_options.parse_allowances(allow)
    inputs = [hypotheses, sources, references, glossary, accepted]
    # These three check the paths before any work is done. The first refuses only a file that is
    # unwritable, or is named for two of the outputs.
    written = [junit, markdown, report, accepted if accept_errors else None]
    OutputFiles(QA_RESULT, written, overwrite=True)
    options.check_report_path({"report": report, "overwrite": overwrite, "inputs": inputs})
    output_files = OutputFiles(QA_RESULT, [junit, markdown], inputs, overwrite)

    result = mttune.qa(**keywords)

    contents = {}
    if junit is not None:
        contents[junit] = qa_junit(result).encode()
    if markdown is not None:
        # Append, since both may be sent to one stream such as /dev/stdout.
        contents[markdown] = contents.get(markdown, b"") + qa_markdown(result).encode()
    output_files.write(contents)
    if report is not None:
        mttune.write_report(result, report, overwrite=overwrite)

    if as_json:
        print_json(result)
    else:
        _print_violations(result, show_all, github)
        print_inputs(result.inputs)
        if accept_errors:
            print(f"added {pluralise(result.newly_accepted, 'error')} to {accepted}")
        print(result.verdict)
    if not result.passed:
        raise Exit(options.EXIT_CHECK_FAILED)


def _print_violations(result: "QaResult", show_all: bool, github: bool) -> None:
    """Print the warnings and then the errors, which thus stay on the screen with the verdict."""
    from mttune.report.violations import github_annotations, violation_lines

    errors = [violation for violation in result.violations if violation.is_error]
    warnings = [violation for violation in result.violations if not violation.is_error]
    for violations, limit in [(warnings, _WARNINGS_SHOWN), (errors, _ERRORS_SHOWN)]:
        if not violations:
            continue
        lines = violation_lines(violations, None if show_all else limit)
        if len(violations) > limit and not show_all:
            lines[-1] += "; --all prints them"
        print("\n".join(lines), end="\n\n")
    if github:
        for annotation in github_annotations(result.violations):
            print(annotation)
