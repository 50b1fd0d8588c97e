"""Says in plain words what a fitted metric is, and how well it agrees with people.

A `FitRecord` has the outcome of the metric's fit. Its `agreement` is a statistic of the metric's
scores and human scores, on rated translations that the fit did not see. A caveat is a sentence on
why that figure, or a result by that metric, may mislead. A `title` is the metric's name for
readers, such as "fitted.toml".
"""

import math
from collections.abc import Sequence
from enum import StrEnum

from mttune.corpus.languages import are_different_languages, language_name
from mttune.language.profile import LanguageProfile
from mttune.metrics.fit_record import FitRecord, HeldSettings, are_same_metric
from mttune.support.messages import join_words, pluralise
from mttune.validation.units import MIN_UNITS

# The lowest correlations that are called strong, moderate and weak. These are conventions.
_STRONG = 0.7
_MODERATE = 0.4
_WEAK = 0.1

_FEW_ROWS = 100  # with this many, a correlation's 95% interval is still about 0.2 to either side
_CHRF_MARGIN = 0.005  # a smaller lead over chrF does not show in two decimals

_STATISTIC_NAMES = {
    "pearson": "Pearson correlation",
    "spearman": "Spearman correlation",
    "kendall": "Kendall correlation",
    "accuracy": "pairwise accuracy",
    "soft_accuracy": "soft pairwise accuracy",
    "best": "share of best translations found",
    "worst": "share of worst translations found",
    "both": "share of best and worst translations found",
}


class AgreementStrength(StrEnum):
    """How well a metric agrees with people. Each value follows the metric's name in a sentence."""

    STRONG = "agrees strongly with people"
    MODERATE = "agrees moderately with people"
    WEAK = "agrees only weakly with people"
    NONE = "does not agree with people"
    UNGRADED = "was checked against people's ratings"

    @property
    def is_poor(self) -> bool:
        """Whether the agreement is weak or absent."""
        return self in (AgreementStrength.WEAK, AgreementStrength.NONE)


def agreement_strength(record: FitRecord) -> AgreementStrength:
    """Grade a metric's agreement, by the correlation that corresponds to its statistic."""
    statistic = _bare_statistic(record)
    if statistic in ("pearson", "spearman"):
        correlation = record.agreement
    elif statistic == "kendall":
        correlation = _correlation_for_tau(record.agreement)
    elif statistic in ("accuracy", "soft_accuracy"):
        # Without ties, Kendall's tau is the share of concordant pairs less that of the others.
        correlation = _correlation_for_tau(2 * record.agreement - 1)
    else:
        # How often chance finds the best translation depends on how many there are.
        return AgreementStrength.UNGRADED

    if correlation >= _STRONG:
        return AgreementStrength.STRONG
    if correlation >= _MODERATE:
        return AgreementStrength.MODERATE
    if correlation >= _WEAK:
        return AgreementStrength.WEAK
    return AgreementStrength.NONE


def _correlation_for_tau(tau: float) -> float:
    """Return the Pearson correlation of normal variables that have this Kendall's tau."""
    return math.sin(math.pi * tau / 2)


def _bare_statistic(record: FitRecord) -> str:
    """Return the statistic without its level and grouping: "kendall" for "kendall by segment"."""
    return record.statistic.partition(" by ")[0].rpartition(" ")[2]


def _statistic_in_words(record: FitRecord) -> str:
    """Return a phrase such as "Kendall correlation by segment"."""
    statistic = _bare_statistic(record)
    return record.statistic.replace(statistic, _STATISTIC_NAMES.get(statistic, statistic))


def plain_name(record: FitRecord) -> str:
    """Return what a fitted metric is in a few words, such as "fitted chrf + bleu" or "chrf"."""
    metrics = " + ".join(record.metrics)
    return metrics if record.settings is HeldSettings.INITIAL else f"fitted {metrics}"


def describe_fitted_metric(title: str, record: FitRecord) -> str:
    """Return a sentence that says which metric a title stands for, and what fitting did to it."""
    metric = join_words(record.metrics)
    if len(record.metrics) > 1:
        metric = f"a blend of {metric}"
    ratings = f"the ratings in {record.judgments}" if record.judgments else "human ratings"
    # Only a metric that was saved has a title of its own, which is its file's name.
    opening = (
        f"{title} is {metric}" if title.lower().endswith(".toml") else f"The metric is {metric}"
    )

    if record.settings is HeldSettings.INITIAL:
        return f"{opening}, unchanged: fitting it to {ratings} found nothing better."
    if record.settings is HeldSettings.REJECTED:
        return f"{opening}, with settings that were fitted to {ratings} and rejected."
    return f"{opening}, fitted to {ratings}."


def describe_agreement(record: FitRecord) -> str:
    """Return the figure in words, such as "0.54 (Pearson correlation; 1 is perfect) on..."."""
    rows = pluralise(record.rows, "held-out translation")
    if record.lang:
        rows += f" into {language_name(record.lang)}"
    return f"{record.agreement:.2f} ({_statistic_in_words(record)}; 1 is perfect) on {rows}"


def agreement_caveats(record: FitRecord) -> list[str]:
    """Return the caveats on the fit itself: a weak or uncertain figure, or no gain over others."""
    caveats = []
    if agreement_strength(record).is_poor:
        caveats.append("A better score by this metric may not mean better translations.")
    if record.rows < _FEW_ROWS or (record.units or MIN_UNITS) < MIN_UNITS:
        caveats.append("Too little text was rated to be sure of the agreement.")

    if record.settings is not HeldSettings.INITIAL and not record.significant:
        caveats.append(
            f"It does not agree clearly better than before fitting ({record.start:.2f})."
        )
    if record.chrf is not None and record.agreement < record.chrf + _CHRF_MARGIN:
        is_unchanged_chrf = record.metrics == ["chrf"] and record.settings is HeldSettings.INITIAL
        if not is_unchanged_chrf or record.agreement < record.chrf - _CHRF_MARGIN:
            caveats.append(f"It agrees no better than standard chrF ({record.chrf:.2f}).")
    return [*caveats, *record.caveats]


def language_caveats(record: FitRecord, lang: str | None, texts: Sequence[str] = ()) -> list[str]:
    """Return a caveat if the metric is used on another language or script than was rated.

    `lang` and `texts` are the target language and text that it is used on, as far as known.
    """
    if record.lang and lang and are_different_languages(record.lang, lang):
        rated = language_name(record.lang)
        used = language_name(lang)
    else:
        profile = LanguageProfile.from_texts(texts)
        if not record.script or not profile.is_in_other_script_than(record.script):
            return []
        rated = f"text in {record.script} script"
        used = f"text in {profile.script} script"
    return [f"The metric's agreement with people was measured on {rated}, not on {used}."]


def changed_settings_caveats(record: FitRecord, signature: str | None) -> list[str]:
    """Return a caveat if the metric with this signature is not the one whose agreement is known.

    Its file may have been edited, or a model that it names may have changed.
    """
    if not record.signature or not signature or are_same_metric(record.signature, signature):
        return []
    return ["The metric's settings have changed since its agreement with people was measured."]
