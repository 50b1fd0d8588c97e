"""Decoding cached segments again, to see whether a system still translates as it did."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

from mttune.corpus.checks.output import without_reasoning
from mttune.corpus.testset import Corpus
from mttune.errors import CapReached, InputError, LastingFailure, SystemFailure
from mttune.params import Values
from mttune.pipeline.config.loading import LiveSystem
from mttune.pipeline.decoding.cache import Cache
from mttune.pipeline.decoding.calls import Caller, translations, weighted_lists
from mttune.pipeline.decoding.noise import distance, stands_out
from mttune.pipeline.decoding.witnesses import Witness, cached_witnesses, most_telling
from mttune.systems.base import Batch, System

# Segments in the routine check, repeats included.
_ROUTINE = 10
_ROUTINE_FOR_A_SERVICE = 3
# Segments that are decoded twice more, where the routine check saw a difference that it could not put down to noise.
_CONFIRMING = 40
_CONFIRMING_FOR_A_SERVICE = 12
# Segments in the wider check of an edited script: under the winner and the baseline, and under each other setting.
_WIDE = 1000
_WIDE_FOR_OTHERS = 100
_SETTINGS_OF_A_WIDE_CHECK = 24
_CANDIDATES = 200  # cached segments of each setting, from which the routine check picks

_MAIN_SETTINGS = 2  # the winner and the baseline
_MOST_SETTINGS = 8  # each costs a call, and so perhaps the loading of a model
_SETTINGS_OF_A_LONG_SEARCH = 5  # fewer, to leave more segments for the winner and the baseline
_NOISE_MARGIN = 3.0  # a difference up to this many times that between two repeated calls is noise
_SIGNIFICANCE = 0.01


def routine_segments(system: System) -> int:
    """Return how many segments the routine check of a system decodes."""
    return _ROUTINE_FOR_A_SERVICE if system.is_metered else _ROUTINE


class _FailsNow(Exception):
    """A local system fails under a setting that used to work, which is a change."""


@dataclass
class Recheck:
    """Compares one edition's cached translations with what the system gives now."""

    live: LiveSystem  # with that edition's key and batching
    cache: Cache
    caller: Caller
    corpora: Sequence[Corpus]
    nbest: bool
    decoded_segments: int = 0
    _settings: list[tuple[Values, list[Witness]]] = field(default_factory=list)
    _further_settings: Iterator[tuple[Values, list[Witness]]] = field(
        default_factory=lambda: iter(())
    )
    _suspects: dict[int, list[Witness]] = field(
        default_factory=dict
    )  # by the setting's place in `_settings`
    _fails: bool = False
    _got_an_answer: bool = False

    @property
    def _is_metered(self) -> bool:
        return self.live.system.is_metered

    def find_witnesses(self, settings: Sequence[Values]) -> bool:
        """Choose among settings, which start with the winner and the baseline. Return whether any is cached."""
        most = _MOST_SETTINGS if len(settings) <= _MOST_SETTINGS else _SETTINGS_OF_A_LONG_SEARCH
        found = ((values, self._witnesses(values, _CANDIDATES)) for values in settings)
        self._further_settings = ((values, witnesses) for values, witnesses in found if witnesses)
        self._settings = list(islice(self._further_settings, most))
        return bool(self._settings)

    def run_routine(self) -> None:
        """Decode a few segments again, and note those whose difference a repeated call does not explain."""
        try:
            self._run_routine()
        except _FailsNow:
            self._fails = True
        if self._is_metered and not self._got_an_answer:
            raise _cannot_check("it gives only empty replies")

    def agrees(self, widely: bool) -> bool:
        """Return whether the system is unchanged, after the routine check. `widely` compares far more segments."""
        if self._fails:
            return False
        if widely:
            self._settings += islice(
                self._further_settings, _SETTINGS_OF_A_WIDE_CHECK - len(self._settings)
            )
        try:
            for place in range(len(self._settings)):
                if widely:
                    size = _WIDE if place < _MAIN_SETTINGS else _WIDE_FOR_OTHERS
                elif place in self._suspects:
                    size = _CONFIRMING_FOR_A_SERVICE if self._is_metered else _CONFIRMING
                else:
                    continue
                if self._has_changed(place, size):
                    return False
        except _FailsNow:
            return False
        return True

    def _run_routine(self) -> None:
        budget = routine_segments(self.live.system)
        budget = min(budget, self.caller.meter.max_requests or budget)
        start = self.live.parameters.start
        baseline = next((witnesses for values, witnesses in self._settings if values == start), [])
        covered: set[str] = set()
        kept_for_a_repeat = 0 if self._is_metered else 1
        for place, share in self._shares(budget - kept_for_a_repeat):
            values, witnesses = self._settings[place]
            room = budget - kept_for_a_repeat - self.decoded_segments
            if room <= 0 or place in self._suspects:
                continue
            picked = most_telling(witnesses, min(share, room), baseline, covered)
            if unused := [witness for witness in witnesses if witness not in picked]:
                self._settings[place] = (values, unused)
            # Of a long document, only the beginning fits. If that differs, the whole is decoded later.
            shortened = [witness.head(max(budget // 2, 1)) for witness in picked]
            if sum(map(len, shortened)) > room:
                continue
            replies = self._decode(values, shortened)
            gaps = [
                _gap(witness.replies, new) for witness, new in zip(shortened, replies, strict=True)
            ]
            if not any(gaps):
                continue
            kept_for_a_repeat = 1
            worst = gaps.index(max(gaps))
            if not self._is_noise(values, shortened[worst], replies[worst]):
                self._suspects[place] = picked

    def _shares(self, segments: int) -> list[tuple[int, int]]:
        """Share out the segments: one for each lesser setting, and the rest for the winner and the baseline."""
        count = len(self._settings)
        if self._is_metered:  # one at a time, so that a request is left to repeat one that differs
            return [(turn % count, 1) for turn in range(segments)]
        main = min(count, _MAIN_SETTINGS)
        rest = segments - (count - main)
        shares = [rest] if main == 1 else [rest - rest // 2, rest // 2]
        return list(enumerate(shares + [1] * (count - main)))

    def _is_noise(self, values: Values, witness: Witness, replies: list[Any]) -> bool:
        """Repeat a call, and return whether the cached replies are about as near as the two new ones are."""
        (repeated,) = self._decode(values, [witness])
        gap = min(_gap(witness.replies, replies), _gap(witness.replies, repeated))
        return gap <= _NOISE_MARGIN * _gap(replies, repeated)

    def _has_changed(self, place: int, size: int) -> bool:
        """Decode about `size` segments of a setting, and if any differs, decode them again to measure the noise."""
        values = self._settings[place][0]
        found = [*self._suspects.get(place, []), *self._witnesses(values, size)]
        witnesses = list({tuple(witness.sources): witness for witness in found}.values())
        first = self._decode(values, witnesses)
        if not any(
            _gap(witness.replies, new) for witness, new in zip(witnesses, first, strict=True)
        ):
            return False
        # Other batches, so that rounding which depends on a batch's size shows as noise.
        cut = len(witnesses) // 3
        second = self._decode(values, witnesses[:cut]) + self._decode(values, witnesses[cut:])
        cached = []
        once = []
        twice = []
        for witness, replies, repeats in zip(witnesses, first, second, strict=True):
            for old, new, repeated in zip(witness.replies, replies, repeats, strict=True):
                if None not in (old, new, repeated):
                    cached.append(_comparable(old))
                    once.append(_comparable(new))
                    twice.append(_comparable(repeated))
        if not any(map(distance, once, twice)):
            return any(map(distance, cached, once))
        return stands_out(cached, once, twice, _SIGNIFICANCE)

    def _witnesses(self, values: Values, most: int) -> list[Witness]:
        return cached_witnesses(self.live, self.cache, self.corpora, values, self.nbest, most)

    def _decode(self, values: Values, witnesses: Sequence[Witness]) -> list[list[Any]]:
        """Return the new replies of each witness. Segments share one call, and documents get one each."""
        if self.live.batching.documents:
            return [self._call(values, [witness]) for witness in witnesses]
        return [[reply] for reply in self._call(values, witnesses)] if witnesses else []

    def _call(self, values: Values, witnesses: Sequence[Witness]) -> list[Any]:
        """Return a reply for each of their segments. A service's empty reply or refusal is None: it is no evidence."""
        system = self.live.system
        sources = [source for witness in witnesses for source in witness.sources]
        drafts = [draft for witness in witnesses for draft in witness.drafts or ()]
        batch = Batch(sources, system.each_sample(values)[0], drafts or None)
        job = weighted_lists if self.nbest else translations
        self.decoded_segments += len(sources)
        try:
            results = self.caller.call(self.live, job, batch).complete()
        except CapReached:
            cause = f"the cap of {self.caller.meter.cap} is too low to check whether the service has changed"
            raise InputError(f"{cause}; raise it") from None
        except SystemFailure as failure:
            if (
                self._is_metered
                or isinstance(failure, LastingFailure)
                or values == self.live.parameters.start
            ):
                raise _cannot_check(str(failure)) from failure
            self._call(
                self.live.parameters.start, [witnesses[0].head(1)]
            )  # if this fails too, the system is down
            raise _FailsNow from failure
        if not self._is_metered:
            return [decoded.reply for decoded in results]
        replies = [decoded.reply if decoded.reply.strip() else None for decoded in results]
        self._got_an_answer = self._got_an_answer or any(replies)
        return replies


def _gap(old: Sequence[Any], new: Sequence[Any]) -> float:
    """Return the distance between two sets of replies to the same segments."""
    pairs = [pair for pair in zip(old, new, strict=True) if None not in pair]
    return sum(distance(_comparable(before), _comparable(after)) for before, after in pairs)


def _comparable(reply: Any) -> Any:
    """Drop an LLM's reasoning, which is never scored."""
    return without_reasoning(reply, "") if isinstance(reply, str) else reply


def _cannot_check(cause: str) -> SystemFailure:
    return SystemFailure(
        "cannot check that the system still translates as it did, so its earlier work is not used. That"
        f" work is kept; rerun once the system works. The cause: {cause}"
    )
