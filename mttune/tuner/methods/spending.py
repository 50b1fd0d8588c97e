"""Estimating what a black-box search of a paid service will use, and keeping it under a cap.

Usage is a count of requests and tokens, and the user may cap both. Part of the cap is held in
reserve, so that the baseline and the winner can still be decoded on the held-out text afterwards.

A setting gives values to some of the system's parameters. The decoder's `meter` counts usage
against the cap. Its `estimate_usage` leaves out cached translations, unless `cached_too` is set.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

from mttune.corpus.testset import Corpus
from mttune.errors import CapReached, InputError
from mttune.params import Param, Values
from mttune.pipeline.decoding.decoder import Decoder
from mttune.pipeline.decoding.meter import Reserve, keeping_reserve
from mttune.search.loop import Search, TimeBudget
from mttune.support.arrays import Ints
from mttune.support.messages import format_duration, pluralise, progress
from mttune.support.tables import short_repr
from mttune.systems.usage import Usage, total_usage
from mttune.tuner.ranges import SearchRange

T = TypeVar("T")


@dataclass(frozen=True)
class Estimate:
    """The most that a run would use, apart from retries. Pruning and the cache often save some."""

    trials: int
    segments: int  # that are translated, counted once for each setting
    usage: Usage | None  # None for a system that is not a paid service
    request: dict[str, Any] | None  # the first that would be sent to such a service
    seconds: float | None = None  # of fine-tuning, from timing a little of it
    space: dict[str, SearchRange] = field(default_factory=dict)  # of a search, by parameter

    def __repr__(self) -> str:
        return short_repr(self, str(self))

    def __str__(self) -> str:
        """Describe the work by its time if that is known, else by its usage, else in segments."""
        if self.seconds:
            work = f"about {format_duration(self.seconds)}"
        elif self.usage is not None:
            work = f"{self.usage} (the tokens are a rough guess)"
        else:
            work = f"{self.segments:,} segments"
        return f"{pluralise(self.trials, 'trial')} and the held-out check take at most {work}"


class CorpusRows(NamedTuple):
    """Some segments of a corpus, by their indexes."""

    corpus: Corpus
    rows: Ints


def _costliest_setting(baseline: Values, space: Mapping[str, Param]) -> dict[str, Any]:
    """Return the setting that should use most tokens: the longest texts and the largest numbers."""

    def size(option: Any) -> Any:
        return len(option) if isinstance(option, str) else option

    values = dict(baseline)
    for name, param in space.items():
        range_ends = [param.kind(end) for end in param.search_range or ()]
        options: Sequence[Any] = param.choices or range_ends or [baseline[name]]
        # A lower threshold of similarity lets more examples into the prompt.
        pick = min if name == "min_similarity" else max
        values[name] = pick(options, key=size)
    return values


class UsageBudget(TimeBudget):
    """A search's budget of time, requests and tokens.

    A trial starts only if the cap should cover all of it, and the reserve too.
    """

    def __init__(
        self,
        seconds: float | None,
        decoder: Decoder,
        baseline: Values,
        space: Mapping[str, Param],
        searched: CorpusRows,
        held_out: Sequence[CorpusRows],
    ) -> None:
        """Each trial decodes `searched`. Only the baseline and the winner decode `held_out`."""
        super().__init__(seconds)
        self._decoder = decoder
        self._baseline = baseline
        self._searched = searched
        self._held_out = held_out
        self.was_capped = False  # whether the cap ended the search

        # Neither a sampler's settings nor the winner are known yet, so assume the costliest.
        costliest = _costliest_setting(baseline, space)
        self._max_trial_usage = decoder.estimate_usage(
            searched.corpus, searched.rows, costliest, cached_too=True
        )
        held_out_usage = Usage()
        for corpus, rows in held_out:
            held_out_usage += decoder.estimate_usage(corpus, rows, baseline)
            held_out_usage += decoder.estimate_usage(corpus, rows, costliest, cached_too=True)
        self._reserve = Reserve(held_out_usage)

    def estimate(self, settings: Sequence[Values | None]) -> Estimate:
        """Estimate the work of the baseline, of a trial for each setting, and of the held-out text.

        None stands for a setting that a sampler has yet to choose.
        """
        corpus, rows = self._searched
        trials = 1 + len(settings)
        held_out_segments = sum(len(part.rows) for part in self._held_out)
        segments = trials * len(rows) + 2 * held_out_segments
        system = self._decoder.system
        if not system.is_metered:
            return Estimate(trials, segments, usage=None, request=None)

        usages = [self._reserve.usage, self._decoder.estimate_usage(corpus, rows, self._baseline)]
        for setting in settings:
            if setting is None:
                usages.append(self._max_trial_usage)
            else:
                usages.append(
                    self._decoder.estimate_usage(corpus, rows, {**self._baseline, **setting})
                )
        first_source = corpus.sources[rows[0]] if corpus.sources else ""
        request = system.request_preview(first_source, self._baseline)
        return Estimate(trials, segments, total_usage(usages), request)

    def check_covers_baseline(self) -> None:
        """Raise InputError if the cap cannot cover the baseline's trial and the held-out text."""
        corpus, rows = self._searched
        baseline_usage = self._decoder.estimate_usage(corpus, rows, self._baseline)
        if not self.affords(baseline_usage):
            raise InputError(
                f"the cap of {self._decoder.meter.cap} is too low: the baseline and the held-out"
                f" check alone take about {baseline_usage + self._reserve.usage}; raise it, or use"
                " less text"
            )

    def affords(self, usage: Usage) -> bool:
        """Return whether the cap should cover this usage and still leave the reserve."""
        # Work that needs no request, such as cached text, is always affordable.
        return not usage.requests or self._decoder.meter.affords(usage + self._reserve.usage)

    @property
    def is_spent(self) -> bool:
        """Whether time or the cap forbids another trial. Reading this updates `was_capped`."""
        if super().is_spent:
            return True
        # Every other worker may be in the middle of a trial too.
        self.was_capped = not self.affords(self._max_trial_usage * self._decoder.workers.count)
        return self.was_capped

    def run_leaving_reserve(self, decode: Callable[[], T]) -> T:
        """Call `decode`, which raises `CapReached` rather than use any of the reserve."""
        with keeping_reserve(self._reserve):
            return decode()

    def protect_reserve(
        self, evaluate: Callable[[dict[str, Any]], T]
    ) -> Callable[[dict[str, Any]], T]:
        """Wrap a trial's `evaluate` function so that it cannot use the reserve.

        The baseline's trial is exempt, since there can be no verdict without it.
        """

        def evaluate_within_cap(setting: dict[str, Any]) -> T:
            is_baseline = setting.items() <= self._baseline.items()
            if is_baseline:
                return evaluate(setting)
            return self.run_leaving_reserve(lambda: evaluate(setting))

        return evaluate_within_cap

    @contextmanager
    def ending_at_cap(self, search: Search) -> Iterator[None]:
        """Catch `CapReached`, and end the search with its finished trials if it has any.

        Retries can make a trial reach the cap half-way. A rerun finishes that trial.
        """
        try:
            yield
        except CapReached:
            done = len(search.finished())
            if not done:
                raise
            progress("trials", done, done)  # ends the progress display
            self.was_capped = True
