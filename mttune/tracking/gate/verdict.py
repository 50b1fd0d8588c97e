"""Putting what the gate found into words: its verdict, and the caveats that follow it."""

import shlex
from dataclasses import dataclass

import numpy as np

from mttune.qa_checks.allowances import count_errors
from mttune.support.messages import join_words, pluralise, shorten_names
from mttune.tracking.gate.loss_tests import Check, describe_scope
from mttune.tracking.gate.result import NewError
from mttune.tracking.gate.shift import describe_shift
from mttune.tracking.gate.suite_versions import SuiteVersions
from mttune.validation.verdict import size_of_change

_SEGMENTS_IN_A_VERDICT = 20


@dataclass(frozen=True)
class Findings:
    """What the gate found out about one version."""

    position: int
    passed: bool
    is_decided: bool  # it could be tested, or it has regressed all the same
    baselines: list[int]  # by each of the suite's metrics, without repeats
    compared_count: int  # of the distinct segments that it shares with them
    checks: list[Check]
    flip_flop_count: int
    new_errors: list[NewError]  # without the reviewed ones
    failed_kinds: list[str]  # with more new errors than are allowed
    reviewed_count: int
    errors_without_baseline: int  # all its errors, if it has no baseline, and otherwise 0
    passed_over: list[str]  # the versions since its baseline, which failed; the oldest first


def verdict_on(versions: SuiteVersions, findings: Findings) -> str:
    """Return the sentences that say whether a version passes, and why."""
    name = versions.names[findings.position]
    if not findings.is_decided:
        verdict = _verdict_without_test(versions, findings)
    elif findings.passed:
        verdict = f"{name} passes: {_reason_to_pass(versions, findings)}."
    else:
        verdict = f"{name} fails: {_reasons_to_fail(versions, findings)}."
    if findings.is_decided and not versions.own_labels:
        verdict += " Only the QA checks were run, since the suite has no references and no metric."
    return " ".join([verdict, *_errors_let_through(findings)])


def caveats_for(versions: SuiteVersions, findings: Findings) -> list[str]:
    """Return the warnings that follow the verdict."""
    position = findings.position
    overall_checks = [check for check in findings.checks if check.kind == "overall"]
    if findings.baselines:
        baseline = findings.baselines[0]
        caveats = describe_shift(
            versions.names[position],
            versions.output(position),
            versions.output(baseline),
            versions.corpus,
        )
        caveats += versions.measured([baseline, position]).caveats(0, 1)
        if overall_checks:
            names = [versions.names[baseline], versions.names[position]]
            caveats += versions.index.describe_shared_rows(names)
    else:
        # A comparison of the version with itself still reports empty output.
        caveats = versions.measured([position]).caveats(0, 0)

    if findings.passed_over:
        last_failed = findings.passed_over[-1]
        fault = "its loss" if versions.own_labels else "its errors"
        caveats.append(
            f"{last_failed} failed the gate, so it is not used as a baseline;"
            f" to accept {fault}, run {_accept_command(versions, last_failed)}."
        )

    # A check shuffles whole documents, unless they are so few that it has to shuffle blocks of
    # neighbouring segments instead. Its `unit` says which.
    has_documents = versions.units.kind == "document"
    if has_documents and any(check.unit != "document" for check in overall_checks):
        caveats.append(
            f"There are too few documents ({versions.units.count}) to generalise to others,"
            " so the result holds only for these."
        )
    return caveats


def _accept_command(versions: SuiteVersions, version: str) -> str:
    """Return the shell command that accepts a version, in backticks, for a message."""
    command = shlex.join(["mttune", "track", "accept", version, *versions.index.cli_options])
    return f"`{command}`"


def _verdict_without_test(versions: SuiteVersions, findings: Findings) -> str:
    """Return the verdict on a version that has no baseline, or too little text to be tested."""
    name = versions.names[findings.position]
    suite = versions.index.suite.name
    if findings.checks:
        distinct = pluralise(findings.compared_count, "distinct segment")
        cause = f"suite {suite!r} has too little text to detect any loss ({distinct})"
    elif findings.baselines:
        cause = f"suite {suite!r} has no metric, and the QA checks were turned off"
    else:
        cause = f"suite {suite!r} has no other version to check it against"

    if findings.passed:
        return f"{name} passes, since it is accepted or pinned; {cause}."
    command = _accept_command(versions, name)
    return f"{name} does not pass: {cause}. If its output is good, run {command}."


def _reason_to_pass(versions: SuiteVersions, findings: Findings) -> str:
    """Return words such as "no regression from v1 was found"."""
    baselines = [versions.names[baseline] for baseline in findings.baselines]
    reason = f"no regression from {' or '.join(baselines)} was found"
    if findings.flip_flop_count:
        reason += f", but {_flip_flop_clause(findings)}"
    return reason


def _reasons_to_fail(versions: SuiteVersions, findings: Findings) -> str:
    """Return a version's main loss and its new errors. With neither, it failed on flip-flops."""
    reasons = []
    failures = [check for check in findings.checks if check.failed]
    if failures:
        overall_failures = [check for check in failures if check.kind == "overall"]
        main_failure = (overall_failures or failures)[0]
        reason = _describe_failure(versions, main_failure)
        if len(failures) > 1:
            reason += f", and {pluralise(len(failures) - 1, 'more check')} failed"
        reasons.append(reason)

    errors = [error for error in findings.new_errors if error.kind in findings.failed_kinds]
    if errors:
        baselines = " or ".join(dict.fromkeys(error.baseline for error in errors))
        count = pluralise(len(errors), "QA error")
        reasons.append(f"has {count} that {baselines} did not have {_kinds_and_places(errors)}")

    if not reasons:
        return _flip_flop_clause(findings)
    return "it " + ". It also ".join(reasons)


def _errors_let_through(findings: Findings) -> list[str]:
    """Return a sentence on each sort of error that does not fail the version."""
    sentences = []
    allowed = [error for error in findings.new_errors if error.kind not in findings.failed_kinds]
    if allowed:
        count = pluralise(len(allowed), "new QA error")
        sentences.append(f"Your allowance lets through {count} {_kinds_and_places(allowed)}.")
    if findings.reviewed_count:
        count = pluralise(findings.reviewed_count, "new QA error")
        sentences.append(f"The file of accepted violations exempts {count}.")
    if findings.errors_without_baseline:
        count = pluralise(findings.errors_without_baseline, "QA error")
        sentences.append(
            f"It has {count}, which `mttune qa` lists; a later version fails only on other errors."
        )
    return sentences


def _kinds_and_places(errors: list[NewError]) -> str:
    """Return words such as "(2 markup, 1 number) in segments 3, 8 and 15"."""
    kinds = ", ".join(f"{count:,} {kind}" for kind, count in count_errors(errors).items())
    segments = list(dict.fromkeys(str(error.segment) for error in errors))
    noun = "segment" if len(segments) == 1 else "segments"
    return f"({kinds}) in {noun} {join_words(shorten_names(segments, _SEGMENTS_IN_A_VERDICT))}"


def _flip_flop_clause(findings: Findings) -> str:
    return f"{pluralise(findings.flip_flop_count, 'segment')} that had been fixed broke again"


def _describe_failure(versions: SuiteVersions, check: Check) -> str:
    """Return words such as "is worse than v1 on bleu in domain legal (5% lower: -1.2 points)"."""
    metric = versions.metrics[check.metric]
    size = size_of_change(metric, check.baseline_score, check.score)
    if metric.score_unit not in size:
        # The size is only a percentage. Add the change itself, to three significant digits.
        change = np.format_float_positional(
            check.delta, precision=3, fractional=False, sign=True, trim="-"
        )
        size += f": {change} {metric.score_unit}"

    finding = "has drifted to be worse than" if check.kind == "drift" else "is worse than"
    title = check.title
    if check.metric == versions.second_label:
        title = f"the second metric {title}"
    where = "" if check.group is None else f" in {describe_scope(check)}"
    return f"{finding} {check.baseline} on {title}{where} ({size})"
