"""What a black-box search of a paid service will use, and ending it in time for a cap."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

from mttune.corpus.testset import Corpus
from mttune.errors import CapReached, InputError
from mttune.params import Param, Values
from mttune.pipeline.decoding.decoder import Decoder
from mttune.pipeline.decoding.meter import Reserve, leaving
from mttune.search.loop import Budget, Search
from mttune.support.arrays import Ints
from mttune.support.messages import counted, duration, progress
from mttune.support.tables import short_repr
from mttune.systems.usage import Usage, total_usage

T = TypeVar("T")


@dataclass(frozen=True)
class Estimate:
    """What a run would use at most, retries apart. Pruning and the cache usually save some of it."""

    trials: int
    segments: int  # that are translated, counted once for each setting
    usage: Usage | None  # None for a system that is no service
    request: dict[str, Any] | None  # the first
    seconds: float | None = None  # of fine-tuning, from timing a little of it

    def __repr__(self) -> str:
        return short_repr(self, str(self))

    def __str__(self) -> str:
        work = (
            f"{self.segments:,} segments"
            if self.usage is None
            else f"{self.usage} (the tokens are a rough guess)"
        )
        work = f"about {duration(self.seconds)}" if self.seconds else work
        return f"{counted(self.trials, 'trial')} and the held-out check take at most {work}"


def costliest(start: Values, space: Mapping[str, Param]) -> dict[str, Any]:
    """Return the setting that asks for most: the longest texts, the most examples and the most samples."""
    values = dict(start)
    for name, declared in space.items():
        ends = [declared.kind(end) for end in declared.search_range or ()]
        options: Sequence[Any] = declared.choices or ends or [start[name]]
        pick = min if name == "min_similarity" else max
        values[name] = pick(
            options, key=lambda option: len(option) if isinstance(option, str) else option
        )
    return values


class Spending(Budget):
    """A budget of time, requests and tokens. It keeps enough for the held-out text, and starts only whole trials."""

    def __init__(
        self,
        seconds: float | None,
        decoder: Decoder,
        start: Values,
        space: Mapping[str, Param],
        searched: tuple[Corpus, Ints],
        held_out: Sequence[tuple[Corpus, Ints]],
    ) -> None:
        """`searched` and each of `held_out` are a text and some of its rows."""
        super().__init__(seconds)
        self._decoder = decoder
        self._start = start
        self._searched = searched
        self._held_out = held_out
        self.was_capped = False

        most = costliest(start, space)
        self._trial = decoder.estimate(*searched, most, cached_too=True)
        held_out_usage = Usage()
        for corpus, rows in held_out:
            held_out_usage += decoder.estimate(corpus, rows, start)
            held_out_usage += decoder.estimate(
                corpus, rows, most, cached_too=True
            )  # the winner is not known yet
        self._reserve = Reserve(held_out_usage)

    def estimate(self, settings: Sequence[Values | None]) -> Estimate:
        """Estimate the baseline and these further trials. None is one that a sampler is still to choose."""
        corpus, rows = self._searched
        trials = 1 + len(settings)
        held_out_segments = sum(len(held_out_rows) for _, held_out_rows in self._held_out)
        segments = trials * len(rows) + 2 * held_out_segments
        system = self._decoder.system
        if not system.is_metered:
            return Estimate(trials, segments, None, None)

        usages = [self._reserve.usage]
        for setting in [{}, *settings]:
            if setting is None:
                usages.append(self._trial)
            else:
                usages.append(self._decoder.estimate(corpus, rows, {**self._start, **setting}))
        request = system.request_to_paste((corpus.sources or [""])[rows[0]], self._start)
        return Estimate(trials, segments, total_usage(usages), request)

    def check_start(self) -> None:
        """Refuse a cap that cannot cover the baseline and the held-out text."""
        baseline = self._decoder.estimate(*self._searched, self._start)
        if not self.affords(baseline):
            raise InputError(
                f"the cap of {self._decoder.meter.cap} is too low: the start and the held-out check alone take about"
                f" {baseline + self._reserve.usage}; raise it, or use less text"
            )

    def affords(self, usage: Usage) -> bool:
        """Return whether the cap should cover this and the held-out text."""
        return not usage.requests or self._decoder.meter.affords(usage + self._reserve.usage)

    @property
    def spent(self) -> bool:
        """Whether no further trial may start. Other workers may each be part of the way through one."""
        if super().spent:
            return True
        self.was_capped = not self.affords(self._trial * self._decoder.workers.count)
        return self.was_capped

    def leaving_reserve(self, decode: Callable[[], T]) -> T:
        """Run some decoding, which raises `CapReached` rather than use what is kept for the held-out text."""
        with leaving(self._reserve):
            return decode()

    def within_cap(self, evaluate: Callable[[dict[str, Any]], T]) -> Callable[[dict[str, Any]], T]:
        """Make every trial leave the reserve, except the baseline, without which there can be no verdict."""

        def evaluate_within_cap(setting: dict[str, Any]) -> T:
            if setting.items() <= self._start.items():
                return evaluate(setting)
            return self.leaving_reserve(lambda: evaluate(setting))

        return evaluate_within_cap

    @contextmanager
    def ending_at_cap(self, search: Search) -> Iterator[None]:
        """End a search with the trials that it has, if retries stop one half-way. A rerun finishes that trial."""
        try:
            yield
        except CapReached:
            done = len(search.finished())
            if not done:
                raise
            progress("trials", done, done)
            self.was_capped = True
