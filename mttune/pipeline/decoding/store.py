"""Where a command keeps the system's results: in the cache if it can, and otherwise in memory.

A *setting* is one value for each parameter, and a *row* is an index into a corpus. A result is
stored under a *setting key*, for the system's version (its cache *namespace*) and the setting, and
a *row key*, for the segment. Rows with equal keys share one result. An *empty reply* has no text
although its source has, and is not a content filter's refusal.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from mttune.params import Values
from mttune.pipeline.config.keys import Config
from mttune.pipeline.decoding.cache import Cache, SegmentResult
from mttune.pipeline.decoding.keys import CacheKeys
from mttune.pipeline.decoding.meter import Meter


@dataclass
class TranslationStore:
    """The results and the usage meter that all the decoders of one command share.

    Results go to the cache. Those that cannot go there are kept in memory.
    """

    cache: Cache | None
    meter: Meter
    # Whether the cache records which segments got an empty reply. A search needs that, so as to
    # start afresh once they have translations.
    records_empty_replies: bool = True
    # Results that are not in the cache, by setting key and then by row key. Empty replies are never
    # cached, and are kept here so that the same command does not ask for them again.
    uncached: defaultdict[str, dict[str, SegmentResult]] = field(
        default_factory=lambda: defaultdict(dict)
    )

    @classmethod
    def from_config(
        cls, cache: Cache | None, config: Config, records_empty_replies: bool = True
    ) -> "TranslationStore":
        """Return a store whose meter has the config's cap on requests and tokens."""
        meter = Meter(config.search.max_requests, config.search.max_tokens)
        return cls(cache, meter, records_empty_replies)

    @property
    def is_persistent(self) -> bool:
        """Whether results are written to a cache, and so outlast this command."""
        return self.cache is not None and not self.cache.read_only

    def get(
        self, keys: CacheKeys, rows: Iterable[int], feature_names: Sequence[str]
    ) -> dict[str, SegmentResult]:
        """Return the known results of these rows, by row key.

        `feature_names` are given to n-best lists that were cached without their own.
        """
        sources = keys.sources_by_key(rows)
        uncached = self.uncached[keys.setting_key]
        known = {key: uncached[key] for key in sources if key in uncached}
        if self.cache:
            known |= self.cache.get(keys.setting_key, sources, feature_names)
        return known

    def put(self, keys: CacheKeys, results: dict[int, SegmentResult]) -> int:
        """Store results, which are given by row, and return how many of them are new.

        An empty reply is not new if the cache has recorded one for that segment before.
        """
        if self.cache is None or self.cache.read_only:
            by_key = {keys.row_keys[row]: result for row, result in results.items()}
            self.uncached[keys.setting_key].update(by_key)
            return len(results)

        answered = {}
        empty = {}
        for row, result in results.items():
            if result.is_answer_to(keys.sources[row]):
                answered[keys.row_keys[row]] = result
            else:
                empty[keys.row_keys[row]] = result
        self.cache.put(keys.setting_key, answered)
        self.uncached[keys.setting_key].update(empty)
        if self.records_empty_replies:
            return len(answered) + self.cache.record_empty_replies(keys.setting_key, empty)
        return len(answered) + len(empty)

    def record_setting(self, namespace_key: str, values: Values) -> None:
        """Tell the cache that a setting is decoded, so that a later command can check it."""
        if self.cache:
            self.cache.record_setting(namespace_key, values)

    def keys_ever_empty(self, keys: CacheKeys) -> set[str]:
        """Return those row keys of a text for which the cache has ever recorded an empty reply."""
        if not self.cache:
            return set()
        return set(self.cache.keys_ever_empty(keys.setting_key, keys.row_keys))
