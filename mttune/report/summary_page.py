"""The variables of `templates/summary.html`, the page on several results for whoever decides.

Each result is a `Subject`, which answers one question, such as which system won. Subjects of one
kind share a question. The first question is about the metrics that were used, even if no fit was
given. A subject's "details" are its own pages, which follow the answers.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from mttune.report.subjects.base import Answer, Subject, Tone, UsedMetric
from mttune.report.subjects.fit import FitSubject, agreement_answer
from mttune.support.messages import join_words
from mttune.validation.human_agreement import language_caveats


@dataclass(frozen=True)
class PlacedAnswer:
    """An answer, with what the page shows around it."""

    answer: Answer
    source: str | None = None  # its subject's name, if others of that kind answer too
    subject_number: int | None = None  # from 1, for a link to its details; None if it has none


def summary_page(subjects: Sequence[Subject]) -> dict[str, Any]:
    """Return the template's variables, given the subjects in the order in which they are shown."""
    answers: dict[str, list[PlacedAnswer]] = {FitSubject.question: []}
    for number, subject in enumerate(subjects, 1):
        answer = subject.answer()
        if isinstance(subject, FitSubject):
            answer = _with_language_caveats(answer, subject.metric, subjects)
            if _is_unused(subject.metric, subjects):
                answer = replace(answer, headline=f"{answer.headline} No result here used it.")
        source = subject.name if _has_others_of_its_kind(subject, subjects) else None
        answers.setdefault(subject.question, []).append(PlacedAnswer(answer, source, number))
    answers[FitSubject.question] += map(PlacedAnswer, _answers_on_other_metrics(subjects))
    if not answers[FitSubject.question]:  # QA results use no metric
        del answers[FitSubject.question]

    warning = _different_metrics_warning([subject for subject in subjects if subject.metrics()])
    tones = {placed.answer.tone for group in answers.values() for placed in group}
    return {
        "answers": answers,
        "warning": warning,
        "tone": _overall_tone(tones, has_warning=warning is not None),
        "heading": _heading(subjects),
    }


def _has_others_of_its_kind(subject: Subject, subjects: Sequence[Subject]) -> bool:
    return sum(other.noun == subject.noun for other in subjects) > 1


def _is_unused(fitted: UsedMetric, subjects: Sequence[Subject]) -> bool:
    """Return whether there are subjects other than fits, and none of them used this metric."""
    others = [subject for subject in subjects if not isinstance(subject, FitSubject)]
    used = [metric for subject in others for metric in subject.metrics()]
    return bool(used) and not any(map(fitted.is_same_as, used))


def _heading(subjects: Sequence[Subject]) -> str:
    """Return words such as "Summary of a fit, 2 runs and a history"."""
    nouns = [subject.noun for subject in subjects]
    phrases = []
    for noun in dict.fromkeys(nouns):
        plural = noun.removesuffix("y") + "ies" if noun.endswith("y") else noun + "s"
        count = nouns.count(noun)
        phrases.append(f"a {noun}" if count == 1 else f"{count} {plural}")
    return f"Summary of {join_words(phrases)}"


def _overall_tone(tones: set[Tone], has_warning: bool) -> Tone:
    """Return the worst of the answers' tones."""
    if "worse" in tones:
        return "worse"
    if "unclear" in tones or has_warning:
        return "unclear"
    return "better"


def _with_language_caveats(
    answer: Answer, fitted: UsedMetric, subjects: Sequence[Subject]
) -> Answer:
    """Add a caveat to a metric's answer if a subject used it on another language than was rated."""
    if fitted.record is None:
        return answer
    caveats = []
    for subject in subjects:
        for metric in subject.metrics():
            if metric.is_same_as(fitted):
                caveats += language_caveats(fitted.record, metric.lang)
    if not caveats:
        return answer
    tone: Tone = "worse" if answer.tone == "worse" else "unclear"
    return replace(answer, tone=tone, caveats=[*dict.fromkeys(caveats), *answer.caveats])


def _answers_on_other_metrics(subjects: Sequence[Subject]) -> list[Answer]:
    """Return answers on the metrics that the subjects used, but that none of the fits is of.

    A fitted metric brings its own record. The others share one answer, which says that they
    were not checked against people.
    """
    fitted = [subject.metric for subject in subjects if isinstance(subject, FitSubject)]
    used = [metric for subject in subjects for metric in subject.metrics()]
    # Of two uses of one metric, the one with a record is kept.
    used.sort(key=lambda metric: metric.record is None)

    answered = list(fitted)
    answers = []
    unchecked_names = []
    for metric in used:
        if any(map(metric.is_same_as, answered)):
            continue
        if metric.record is None:
            unchecked_names.append(_distinct_name(metric, answered))
        else:
            answers.append(_with_language_caveats(agreement_answer(metric), metric, subjects))
        answered.append(metric)

    if unchecked_names:
        names = join_words(list(dict.fromkeys(unchecked_names)))
        is_fit_used = any(not _is_unused(metric, subjects) for metric in fitted)
        opening = "Other scores" if answers or is_fit_used else "Scores"
        headline = f"{opening} are by {names}, with no check against people on this page."
        advice = "To check a metric against human ratings, run mttune correlate or mttune fit."
        answers.append(Answer(headline, "unclear", [advice]))
    return answers


def _distinct_name(metric: UsedMetric, metrics: Sequence[UsedMetric]) -> str:
    """Return a metric's title, with a remark if it first stands for another among `metrics`.

    A fitted metric also goes by the name of the metric that was fitted.
    """
    for other in metrics:
        is_fitted_from_it = other.record is not None and other.record.metrics == [metric.title]
        if other.title == metric.title or is_fitted_from_it:
            if metric.is_same_as(other):
                return metric.title
            remark = "not as fitted" if is_fitted_from_it else "other settings"
            return f"{metric.title} ({remark})"
    return metric.title


def _different_metrics_warning(subjects: Sequence[Subject]) -> str | None:
    """Return a sentence on who used which metric, or None if one metric is common to all.

    Several fits alone need no warning, since they are there to be compared.
    """
    if all(isinstance(subject, FitSubject) for subject in subjects):
        return None
    used = [metric for subject in subjects for metric in subject.metrics()]
    for metric in used:
        if all(any(map(metric.is_same_as, subject.metrics())) for subject in subjects):
            return None

    users: dict[str, list[str]] = {}  # the words for each subject, by those for its metrics
    for subject in subjects:
        names = dict.fromkeys(_distinct_name(metric, used) for metric in subject.metrics())
        user = f"the {subject.noun}"
        if _has_others_of_its_kind(subject, subjects):
            user += f" {subject.name}"
        users.setdefault(join_words(list(names)), []).append(user)
    clauses = [f"{metrics} in {join_words(who)}" for metrics, who in users.items()]
    return f"These results were measured with different metrics: {'; '.join(clauses)}."
