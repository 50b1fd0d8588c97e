"""`mttune.qa`: checking the translations of one or more outputs for gross errors."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Unpack

from mttune.corpus.arguments import Outputs, named_outputs
from mttune.corpus.glossary import Term, read_glossary, with_job_languages
from mttune.corpus.languages import known_language
from mttune.corpus.read_options import ReadKeywords, ReadOptions
from mttune.corpus.sides import InputReader
from mttune.corpus.testset import References, Text
from mttune.errors import InputError
from mttune.qa_checks.accepted import AcceptedViolations, Scope
from mttune.qa_checks.allowances import check_allowances, failed_kinds
from mttune.qa_checks.base import QaCheck
from mttune.qa_checks.cat_targets import inline_code_findings
from mttune.qa_checks.checker import Checker
from mttune.qa_checks.inputs import OutputToCheck, read_outputs
from mttune.qa_checks.located import LocatedViolation
from mttune.qa_checks.registry import find_checks
from mttune.qa_checks.result import CheckedOutput, Counts, QaResult, verdict_in_words
from mttune.qa_checks.violation import Violation
from mttune.support.files import PathLike


def qa(
    hypotheses: Outputs,
    sources: Text | None = None,
    references: References | None = None,
    *,
    glossary: PathLike | None = None,
    allow: Mapping[str, int] | None = None,
    skip: str | Sequence[str] = (),
    checks: str | type[QaCheck] | Sequence[str | type[QaCheck]] = (),
    accepted: PathLike | None = None,
    accept_errors: bool = False,
    reason: str | None = None,
    **reading: Unpack[ReadKeywords],
) -> QaResult:
    """Check each translation for gross errors, against its source, its references or both.

    hypotheses: a file (perhaps `FILE#PART`), a list of segments, a Series or a data frame; or
        several outputs, as a list of Path objects or a dictionary by name.
    sources, references: the same. By default, those that the other files hold.
    glossary: a table or a TBX file of the terms that translations must use.
    allow: how many errors of a kind each output may have, as in `{"term": 2}`.
    skip: the kinds of check not to run.
    checks: your own checks: subclasses of `QaCheck`, `module:Class`, or the names of plug-ins.
    accepted: a TOML file of violations that were reviewed, and that therefore fail nothing.
    accept_errors: first add the errors that are found to that file.
    reason: why those errors are accepted, for the readers of that file.
    take: which references count. Every translation is checked, whatever its state.
    lang: the target language. By default, the one that the files state, or else that of most
        translations.
    encoding, join_subwords, raw_text, blank_unchanged, pair_by: how text is read, as for `score`.
    """
    options = ReadOptions.from_keywords(reading)
    if options.lang and not known_language(options.lang):
        raise InputError(
            f"{options.lang!r} is not a language's code, such as 'de', 'ja' or 'zh-TW'"
        )
    check_classes = find_checks(checks, skip)
    if not check_classes:
        raise InputError("every kind of check is skipped")
    kinds = [check.name for check in check_classes]
    allow = allow or {}
    check_allowances(allow, kinds)
    accepted_file = AcceptedViolations(accepted, accept_errors, reason)

    # All is read first, so that bad input stops the command before it adds to the accepted file.
    reader = InputReader(options)
    outputs = list(read_outputs(reader, named_outputs(hypotheses, "output"), sources, references))
    glossaries = [_read_terms(glossary, reader, output) for output in outputs]

    summaries = []
    violations = []
    accepted_violations = []
    for output, terms in zip(outputs, glossaries, strict=True):
        checker = Checker(output.corpus, output.texts, terms, check_classes)
        lang = output.lang or checker.lang
        scope = Scope(output.corpus, lang, name=output.file or output.name)
        remaining, reviewed = accepted_file.split(_find_violations(checker, output), scope)
        violations += remaining
        accepted_violations += reviewed
        summaries.append(_summarise(output, lang, remaining, allow))

    totals = Counts.of(violations)
    return QaResult(
        passed=not any(summary.failed_kinds for summary in summaries),
        verdict=verdict_in_words(summaries, violations, len(accepted_violations)),
        errors=totals.errors,
        warnings=totals.warnings,
        counts={
            kind: Counts.of([violation for violation in violations if violation.kind == kind])
            for kind in kinds
        },
        allow=dict(allow),
        outputs=summaries,
        violations=violations,
        accepted=accepted_violations,
        newly_accepted=accepted_file.added,
        inputs=reader.inputs,
    )


def _read_terms(
    glossary: PathLike | None, reader: InputReader, output: OutputToCheck
) -> list[Term]:
    """Return a glossary's terms for an output's language pair."""
    if glossary is None:
        return []
    if output.corpus.sources is None:
        raise InputError("a glossary's terms are looked for in the source; give it with -s")
    options = with_job_languages(reader.options, reader.inputs)
    # Another output may be in another language, so only this one's counts.
    return read_glossary(glossary, replace(options, lang=output.lang))


def _find_violations(checker: Checker, output: OutputToCheck) -> list[LocatedViolation]:
    """Return an output's violations with their places, in the order of the segments."""
    violations = checker.violations(output.texts)
    if "markup" in checker.kinds:
        empty = {found.segment for found in violations if found.kind == "empty" and found.is_error}
        violations += [found for found in _inline_code_faults(output) if found.segment not in empty]
        violations.sort(key=lambda violation: violation.segment)
    return [_locate(violation, output) for violation in violations]


def _inline_code_faults(output: OutputToCheck) -> Iterator[Violation]:
    """Yield the violations in an XLIFF file's inline codes, which are not part of its text."""
    sources = output.corpus.sources
    for row, segment in enumerate(output.xliff_segments):
        if segment is None:
            continue
        for finding in inline_code_findings(segment):
            yield Violation(
                segment=row + 1,
                kind="markup",
                severity=finding.severity,
                message=finding.message,
                subject=finding.subject,
                source=sources[row] if sources else None,
                output=output.texts[row],
            )


def _locate(violation: Violation, output: OutputToCheck) -> LocatedViolation:
    """Return a violation with its file, its line and its reference."""
    row = violation.segment - 1
    values = dict(vars(violation))
    if violation.kind == "empty" and row in output.absences:
        values["message"] = output.absences[row]
    references = output.corpus.references[row]
    return LocatedViolation(
        **values,
        system=output.name,
        file=output.file,
        line=output.lines[row],
        id=output.ids[row],
        reference=next(filter(None, references), None),
    )


def _summarise(
    output: OutputToCheck,
    lang: str | None,
    violations: Sequence[LocatedViolation],
    allow: Mapping[str, int],
) -> CheckedOutput:
    """Return the outcome for one output, given its violations that are not accepted."""
    counts = Counts.of(violations)
    return CheckedOutput(
        system=output.name,
        file=output.file,
        lang=lang,
        segments=len(output.texts),
        unchecked=output.unchecked,
        errors=counts.errors,
        warnings=counts.warnings,
        failed_kinds=failed_kinds(violations, allow),
    )
