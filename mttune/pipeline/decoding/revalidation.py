"""Revalidating the cache: decoding cached segments again, to see whether a system has changed.

A *setting* is one value for each parameter. A *passage* is a segment, or a document that is decoded
whole, with its cached replies. A *service* is a system that is paid for by use (`is_metered`).

1. A *spot check* decodes a few passages, spread over several settings. A system may be random, so
   a passage that differs is decoded once more. If the two new replies are much closer to each
   other than to the cached reply, the passages are *suspects*.
2. A *confirming check* decodes more passages of each setting that has suspects, and tests whether
   the difference is more than noise. After a script was edited, a *wide check* does the same on
   far more passages and settings, with or without suspects.

A cache *namespace* holds the translations that a system made while it behaved in one way. A *reply*
is one segment's translation or n-best list, or None where there is none to compare. The `distance`
between two replies runs from 0, where they are the same, to 1.
"""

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
from mttune.pipeline.decoding.calls import Caller, decode_translations, decode_weighted_nbest
from mttune.pipeline.decoding.noise import differs_beyond_noise, distance
from mttune.pipeline.decoding.passages import Passage, cached_passages, pick_most_informative
from mttune.systems.base import Batch, System

# The first settings are the main ones: the winner of the last search, and the baseline.
_MAIN_SETTINGS = 2

# Segments that the spot check decodes, repeats included.
_SPOT_CHECK_SEGMENTS = 10
_SPOT_CHECK_SEGMENTS_FOR_SERVICE = 3
# Cached segments of each setting, from which the spot check picks.
_CANDIDATE_SEGMENTS = 200
# Settings in the spot check. Each costs a call, and so perhaps the loading of a model.
_SPOT_CHECK_SETTINGS = 8
# Where not all the settings fit, fewer are taken, to leave more segments for the main ones.
_SPOT_CHECK_SETTINGS_OF_LONG_SEARCH = 5

# Segments of one setting in a confirming check.
_CONFIRMING_SEGMENTS = 40
_CONFIRMING_SEGMENTS_FOR_SERVICE = 12

# A wide check's segments for each main setting, its segments for each other, and its settings.
_WIDE_SEGMENTS_FOR_MAIN = 1000
_WIDE_SEGMENTS_FOR_OTHERS = 100
_WIDE_CHECK_SETTINGS = 24

# A distance up to this many times the distance between two repeated calls is taken as noise.
_NOISE_MARGIN = 3.0
_SIGNIFICANCE = 0.01  # the level of the test for a change in a noisy system


def spot_check_size(system: System) -> int:
    """Return the most segments that the spot check of a system decodes."""
    return _SPOT_CHECK_SEGMENTS_FOR_SERVICE if system.is_metered else _SPOT_CHECK_SEGMENTS


class _SettingNowFails(Exception):
    """A local system fails under a setting that used to work, which shows that it has changed."""


@dataclass
class _CachedSetting:
    """A setting that has cached replies, and the state of its check."""

    values: Values
    passages: list[Passage]  # from which the spot check picks
    suspects: list[Passage] = field(default_factory=list)


@dataclass
class Revalidation:
    """Compares the translations in one cache namespace with what the system gives now.

    Call `choose_settings`, `run_spot_check` and `is_unchanged`, in that order.
    """

    live: LiveSystem  # with that namespace's key and batching
    cache: Cache
    caller: Caller
    corpora: Sequence[Corpus]  # the texts whose cached segments may be decoded again
    nbest: bool  # whether n-best lists are compared, rather than translations
    decoded_segments: int = 0
    _settings: list[_CachedSetting] = field(default_factory=list)
    # Settings beyond the spot check's. They are looked up only if a wide check needs them.
    _further_settings: Iterator[_CachedSetting] = field(default_factory=lambda: iter(()))
    _a_setting_fails: bool = False
    _service_answered: bool = False  # with at least one reply that is not empty

    @property
    def _is_service(self) -> bool:
        return self.live.system.is_metered

    def choose_settings(self, settings: Sequence[Values]) -> bool:
        """Take the first few settings that have cached passages. Return whether there are any.

        `settings` must have the most important first, beginning with the main ones.
        """
        if len(settings) <= _SPOT_CHECK_SETTINGS:
            count = _SPOT_CHECK_SETTINGS
        else:
            count = _SPOT_CHECK_SETTINGS_OF_LONG_SEARCH
        self._further_settings = self._cached_settings(settings)
        self._settings = list(islice(self._further_settings, count))
        return bool(self._settings)

    def run_spot_check(self) -> None:
        """Decode a few passages again, and note those that differ by more than noise.

        Raise SystemFailure if the system is down, or if a service gives only empty replies.
        """
        try:
            self._find_suspects()
        except _SettingNowFails:
            self._a_setting_fails = True
        if self._is_service and not self._service_answered:
            raise _cannot_check_error("it gives only empty replies")

    def is_unchanged(self, wide: bool) -> bool:
        """Return whether the system is unchanged, by a confirming check or with `wide` a wide one.

        If the spot check found no suspects, a confirming check decodes nothing.
        """
        if self._a_setting_fails:
            return False
        if wide:
            room = _WIDE_CHECK_SETTINGS - len(self._settings)
            self._settings += islice(self._further_settings, room)
        try:
            for rank, setting in enumerate(self._settings):
                if not (wide or setting.suspects):
                    continue
                if self._has_changed(setting, self._segments_to_compare(rank, wide)):
                    return False
        except _SettingNowFails:
            return False
        return True

    def _segments_to_compare(self, rank: int, wide: bool) -> int:
        """Return the size of the wide or confirming check for the setting at this rank, from 0."""
        if wide:
            return _WIDE_SEGMENTS_FOR_MAIN if rank < _MAIN_SETTINGS else _WIDE_SEGMENTS_FOR_OTHERS
        return _CONFIRMING_SEGMENTS_FOR_SERVICE if self._is_service else _CONFIRMING_SEGMENTS

    def _cached_settings(self, settings: Sequence[Values]) -> Iterator[_CachedSetting]:
        """Yield those settings that have cached passages, looking each up only when it is due."""
        for values in settings:
            passages = self._cached_passages(values, _CANDIDATE_SEGMENTS)
            if passages:
                yield _CachedSetting(values, passages)

    def _find_suspects(self) -> None:
        """Spend the spot check's budget of segments, and fill in each setting's `suspects`."""
        budget = spot_check_size(self.live.system)
        # Stay within the user's cap on requests, if there is one.
        budget = min(budget, self.caller.meter.max_requests or budget)
        baseline_passages = self._baseline_passages()
        # The words of the passages picked so far. Later picks prefer others.
        covered_words: set[str] = set()
        # One segment is held back to repeat a call. For a service, only once a reply has differed.
        held_back = 0 if self._is_service else 1

        for setting, share in self._share_out(budget - held_back):
            room = budget - held_back - self.decoded_segments
            if room <= 0 or setting.suspects:
                continue
            picked = pick_most_informative(
                setting.passages, min(share, room), baseline_passages, covered_words
            )
            unused = [passage for passage in setting.passages if passage not in picked]
            if unused:
                setting.passages = unused

            # Only the beginning of a long document fits. If that differs, all is decoded later.
            heads = [passage.head(max(budget // 2, 1)) for passage in picked]
            if sum(map(len, heads)) > room:
                continue
            new_replies = self._decode(setting.values, heads)
            distances = _distances_from_cache(heads, new_replies)
            if not any(distances):
                continue

            held_back = 1
            worst = distances.index(max(distances))
            if not self._is_noise(setting.values, heads[worst], new_replies[worst]):
                setting.suspects = picked

    def _baseline_passages(self) -> list[Passage]:
        """Return the passages of the baseline's setting, or none if that is not being checked."""
        baseline = self.live.parameters.baseline
        for setting in self._settings:
            if setting.values == baseline:
                return setting.passages
        return []

    def _share_out(self, segments: int) -> list[tuple[_CachedSetting, int]]:
        """Return the spot check's calls in order, each as a setting and its number of segments.

        The main settings split what is left once each other setting has one segment. A service is
        sent one segment at a time, so that a request is left to repeat a segment that differs.
        """
        count = len(self._settings)
        if self._is_service:
            return [(self._settings[turn % count], 1) for turn in range(segments)]

        other_settings = max(count - _MAIN_SETTINGS, 0)
        for_main = segments - other_settings
        if count == 1:
            shares = [for_main]
        else:
            shares = [for_main - for_main // 2, for_main // 2]
        shares += [1] * other_settings
        return list(zip(self._settings, shares, strict=True))

    def _is_noise(self, values: Values, passage: Passage, new_replies: list[Any]) -> bool:
        """Decode a passage once more, and return whether noise explains how it differs.

        That is so if the cached replies are about as near to a new call's as two new calls' are to
        each other. `new_replies` are those of the call that differed from the cache.
        """
        (repeats,) = self._decode(values, [passage])
        from_cache = min(
            _total_distance(passage.replies, new_replies), _total_distance(passage.replies, repeats)
        )
        return from_cache <= _NOISE_MARGIN * _total_distance(new_replies, repeats)

    def _has_changed(self, setting: _CachedSetting, segments: int) -> bool:
        """Return whether a setting's output has changed, on its suspects and about `segments` more.

        If any reply differs from the cache, all are decoded a second time to measure the noise.
        """
        values = setting.values
        candidates = [*setting.suspects, *self._cached_passages(values, segments)]
        passages = list({tuple(passage.sources): passage for passage in candidates}.values())
        first_pass = self._decode(values, passages)
        if not any(_distances_from_cache(passages, first_pass)):
            return False

        # The batches differ this time, so that rounding which depends on their size shows as noise.
        cut = len(passages) // 3
        second_pass = self._decode(values, passages[:cut]) + self._decode(values, passages[cut:])

        cached = []
        first = []
        second = []
        for passage, replies, repeats in zip(passages, first_pass, second_pass, strict=True):
            for old, new, repeated in zip(passage.replies, replies, repeats, strict=True):
                if None not in (old, new, repeated):
                    cached.append(_scored_part(old))
                    first.append(_scored_part(new))
                    second.append(_scored_part(repeated))
        is_deterministic = not any(map(distance, first, second))
        if is_deterministic:
            return any(map(distance, cached, first))
        return differs_beyond_noise(cached, first, second, _SIGNIFICANCE)

    def _cached_passages(self, values: Values, segments: int) -> list[Passage]:
        """Return passages that are cached under a setting, with about so many segments in all."""
        return cached_passages(self.live, self.cache, self.corpora, values, self.nbest, segments)

    def _decode(self, values: Values, passages: Sequence[Passage]) -> list[list[Any]]:
        """Return each passage's new replies. Segments share one call; documents get one each."""
        if self.live.batching.documents:
            return [self._call(values, [passage]) for passage in passages]
        if not passages:
            return []
        return [[reply] for reply in self._call(values, passages)]

    def _call(self, values: Values, passages: Sequence[Passage]) -> list[Any]:
        """Decode passages in one call, bypassing the cache, and return a reply for each segment.

        A service's empty reply or refusal becomes None, since it is no evidence of a change. Raise
        _SettingNowFails if a local system fails under these values but not the baseline's.
        """
        sources = []
        drafts: list[str] = []
        for passage in passages:
            sources += passage.sources
            drafts += passage.drafts or ()
        # Where a setting draws several samples of each segment, only the first is compared.
        first_sample = self.live.system.values_per_sample(values)[0]
        batch = Batch(sources, first_sample, drafts or None)
        job = decode_weighted_nbest if self.nbest else decode_translations

        self.decoded_segments += len(sources)
        try:
            results = self.caller.call(self.live, job, batch).all_or_raise()
        except CapReached:
            raise InputError(
                f"the cap of {self.caller.meter.cap} is too low to check whether the service has"
                " changed; raise it"
            ) from None
        except SystemFailure as failure:
            baseline = self.live.parameters.baseline
            if self._is_service or isinstance(failure, LastingFailure) or values == baseline:
                raise _cannot_check_error(str(failure)) from failure
            # If the baseline fails too, the system is down rather than changed, and this raises.
            self._call(baseline, [passages[0].head(1)])
            raise _SettingNowFails from failure

        if not self._is_service:
            return [result.reply for result in results]
        replies = [result.reply if result.reply.strip() else None for result in results]
        if any(replies):
            self._service_answered = True
        return replies


def _distances_from_cache(
    passages: Sequence[Passage], new_replies: Sequence[Sequence[Any]]
) -> list[float]:
    """Return how far each passage's new replies are from its cached ones. 0 means the same."""
    return [
        _total_distance(passage.replies, replies)
        for passage, replies in zip(passages, new_replies, strict=True)
    ]


def _total_distance(first: Sequence[Any], second: Sequence[Any]) -> float:
    """Sum the distances between two calls' replies, over the segments where neither is None."""
    pairs = [pair for pair in zip(first, second, strict=True) if None not in pair]
    return sum(distance(_scored_part(old), _scored_part(new)) for old, new in pairs)


def _scored_part(reply: Any) -> Any:
    """Return a reply without an LLM's reasoning, which is never scored.

    An n-best list is returned as it is.
    """
    return without_reasoning(reply, "") if isinstance(reply, str) else reply


def _cannot_check_error(cause: str) -> SystemFailure:
    """Return the error for a system that does not work well enough to be checked."""
    return SystemFailure(
        "cannot check that the system still translates as it did, so its earlier work is not used."
        f" That work is kept; rerun once the system works. The cause: {cause}"
    )
