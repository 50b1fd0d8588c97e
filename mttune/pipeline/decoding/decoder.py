"""Decoding for every command, through the cache and the workers."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from itertools import chain
from typing import NamedTuple

from mttune.corpus.checks.output import (
    REASONING_NOTICE,
    checked_output,
    is_in_pieces,
    without_reasoning,
)
from mttune.corpus.nbest.candidates import NBest, join_segments
from mttune.corpus.testset import Corpus
from mttune.corpus.text import normalised
from mttune.errors import InputError, SystemFailure
from mttune.params import Values
from mttune.pipeline.config.keys import Config, read_options
from mttune.pipeline.config.loading import LiveSystem
from mttune.pipeline.decoding.cache import Cache, Decoded
from mttune.pipeline.decoding.calls import (
    Caller,
    Job,
    name_gaps,
    nbest_lists,
    translations,
    weighted_lists,
)
from mttune.pipeline.decoding.keys import Keys, cache_keys
from mttune.pipeline.decoding.meter import Meter
from mttune.pipeline.decoding.output_faults import UNKNOWN_TOKEN, in_another_language, untranslated
from mttune.pipeline.decoding.workers import IN_PROCESS, Workers
from mttune.rerank.consensus import most_agreed
from mttune.support.arrays import Ints
from mttune.support.messages import notice
from mttune.systems.usage import Usage, total_usage

# One stray marker in a small batch must not stop a run.
_FEWEST_IN_PIECES = 3


@dataclass
class Store:
    """The results and the account that the decoders of one command share."""

    cache: Cache | None
    meter: Meter
    # Whether the cache is told of empty replies. A search that rests on one starts afresh once it has an answer.
    notes_empty_replies: bool = True
    # Results that are not cached, by setting and key. Empty replies never are, but one command does not ask again.
    uncached: defaultdict[str, dict[str, Decoded]] = field(
        default_factory=lambda: defaultdict(dict)
    )

    @classmethod
    def of_config(
        cls, cache: Cache | None, config: Config, notes_empty_replies: bool = True
    ) -> "Store":
        return cls(
            cache, Meter(config.search.max_requests, config.search.max_tokens), notes_empty_replies
        )

    @property
    def keeps_results(self) -> bool:
        """Whether results outlast this command."""
        return self.cache is not None and not self.cache.read_only

    def get(
        self, keys: Keys, rows: Iterable[int], feature_names: Sequence[str]
    ) -> dict[str, Decoded]:
        wanted = keys.sources_by_key(rows)
        uncached = self.uncached[keys.setting]
        found = {key: uncached[key] for key in wanted if key in uncached}
        if self.cache:
            found |= self.cache.get(keys.setting, wanted, feature_names)
        return found

    def put(self, keys: Keys, results: dict[int, Decoded]) -> int:
        """Keep the results of some rows, and return how many are new: an empty reply that came before is not."""
        if self.cache is None or self.cache.read_only:
            self.uncached[keys.setting].update(
                {keys.of_rows[row]: decoded for row, decoded in results.items()}
            )
            return len(results)

        answered = {}
        empty = {}
        for row, decoded in results.items():
            if decoded.answers(keys.sources[row]):
                answered[keys.of_rows[row]] = decoded
            else:
                empty[keys.of_rows[row]] = decoded
        self.cache.put(keys.setting, answered)
        self.uncached[keys.setting].update(empty)
        newly_empty = (
            self.cache.note_unanswered(keys.setting, empty)
            if self.notes_empty_replies
            else len(empty)
        )
        return len(answered) + newly_empty

    def note_setting(self, edition: str, values: Values) -> None:
        if self.cache:
            self.cache.note_setting(edition, values)

    def once_unanswered(self, keys: Keys) -> set[str]:
        """Return the keys that got an empty reply in any command."""
        return set(self.cache.once_unanswered(keys.setting, keys.of_rows)) if self.cache else set()


class Decoding(NamedTuple):
    """Some segments' translations, with the time and the usage that they took when they were first made."""

    texts: list[str]
    seconds: float
    usage: Usage | None  # retries apart; None unless every segment's is on record
    cut_off: list[int]  # the places among `texts` of those that ended early


class _Plan(NamedTuple):
    keys: Keys
    results: dict[str, Decoded]  # those that are known already
    calls: list[list[int]]  # the rows that are still to be decoded


class Decoder:
    """Decodes with one system, and asks it only for what the store lacks."""

    def __init__(
        self,
        live: LiveSystem,
        config: Config,
        tuning: Corpus,
        store: Store,
        workers: Workers = IN_PROCESS,
        observer: Callable[[Corpus, Values, dict[int, str]], None] | None = None,
        *,
        is_timed: bool = False,
    ) -> None:
        """`tuning` is the text whose references the output should resemble.

        `observer` is shown the text, the values and the output by row, after each decode.
        `is_timed` has each worker warm up first, so that loading a model is not counted.
        """
        self._live = live
        self._config = config
        self._tuning = tuning
        self._store = store
        self._observer = observer
        self._caller = Caller(workers, store.meter, warms_up=is_timed)
        self._batches: list[int] = []  # the size of each; threads append to it
        self.workers = workers
        self.system = live.system
        self.meter = store.meter

    @property
    def decoded_segments(self) -> int:
        return sum(self._batches)

    @property
    def needs_documents(self) -> bool:
        return self._live.batching.documents

    def sparse_weight(self, name: str) -> float | None:
        return self.system.sparse_weight(name)

    def translate(
        self, corpus: Corpus, segments: Ints, values: Values, spread: bool = False
    ) -> Decoding:
        """Translate some segments of a text. `spread` uses all workers."""
        rows = segments.tolist()
        sources = [(corpus.sources or [])[row] for row in rows]
        self._store.note_setting(self._live.edition, values)
        samples = [
            self._decode(corpus, rows, sample, spread) for sample in self.system.each_sample(values)
        ]

        chosen = _by_consensus(samples)
        self._observe(corpus, values, rows, [decoded.reply for decoded in chosen])
        return self._decoding(sources, chosen, samples)

    def nbest(self, corpus: Corpus, values: Values) -> tuple[NBest, float]:
        """Return the n-best list of a whole text, and the seconds that it took when first made."""
        rows = list(range(len(corpus)))
        self._store.note_setting(self._live.edition, values)
        results = self._decode(corpus, rows, values, spread=True, job=weighted_lists)
        nbest = join_segments([decoded.reply for decoded in results])
        self._observe(corpus, values, rows, nbest.best())
        nbest.hypotheses[:] = self._finished(nbest.hypotheses)
        return nbest, sum(decoded.seconds for decoded in results)

    def lists_as_written(self, corpus: Corpus, values: Values) -> list[NBest]:
        """Return each segment's n-best list with all its features. The store must have no cache."""
        results = self._decode(
            corpus, list(range(len(corpus))), values, spread=True, job=nbest_lists
        )
        return [decoded.reply for decoded in results]

    def translated_so_far(self, corpus: Corpus, values: Values) -> Decoding:
        """Return the first sample's translations that came before a failure, with empty text for the others."""
        sample = self.system.each_sample(values)[0]
        keys, known, _ = self._plan(corpus, list(range(len(corpus))), sample, threads=1)
        results = [known.get(key, Decoded("", 0.0)) for key in keys.of_rows]
        return self._decoding(keys.sources, results, [results])

    def has_all(self, corpus: Corpus, values: Values) -> bool:
        """Return whether a text can be translated without a call to the system."""
        rows = list(range(len(corpus)))
        return not any(
            self._plan(corpus, rows, sample, threads=1).calls
            for sample in self.system.each_sample(values)
        )

    def check_start(self, texts: Sequence[str], segments: Ints) -> None:
        """Fail early if the baseline's output is not a translation."""
        sources = [(self._tuning.sources or [])[row] for row in segments.tolist()]
        references = [self._tuning.references[row] for row in segments.tolist()]
        fault = untranslated(list(zip(sources, texts, references, strict=True)))
        if not fault and self.system.may_use_wrong_language:
            fault = in_another_language(
                sources, texts, chain.from_iterable(self._tuning.references)
            )
        if (
            self.system.is_metered
            and any(map(str.strip, sources))
            and not any(map(str.strip, texts))
        ):
            fault = "every reply of the service is empty; rerun once it works"
        if self._config.search.check_start and fault:
            raise SystemFailure(
                f"{fault}. To tune it regardless, set check_start = false in [search]"
            )

    def estimate(
        self, corpus: Corpus, segments: Ints, values: Values, *, cached_too: bool = False
    ) -> Usage:
        """Return what translating would use of a service."""
        usage = Usage()
        if not self.system.is_metered:
            return usage
        for sample in self.system.each_sample(values):
            plan = self._plan(
                corpus, segments.tolist(), sample, threads=1, use_cache=not cached_too
            )
            for rows in plan.calls:
                usage += self.system.estimate_usage(
                    [plan.keys.sources[row] for row in rows], sample
                )
        return usage

    def retry_unanswered(self, corpus: Corpus, values: Values, nbest: bool) -> int:
        """Ask again where an earlier command got an empty reply, and return how many of those now have an answer."""
        job: Job = weighted_lists if nbest else translations
        answered = 0
        for sample in self.system.each_sample(values):
            keys = cache_keys(self._live, corpus, sample, nbest)
            once_empty = self._store.once_unanswered(keys)
            rows = [
                row
                for row, key in enumerate(keys.of_rows)
                if key in once_empty and keys.sources[row].strip()
            ]
            results = self._decode(corpus, rows, sample, spread=True, job=job, retries=False)
            answered += sum(
                decoded.answers(keys.sources[row])
                for row, decoded in zip(rows, results, strict=True)
            )
        return answered

    def has_cached_without_usage(self, corpus: Corpus, segments: Ints, values: Values) -> bool:
        """Return whether any of these segments is cached without its usage, as releases up to 0.3 did."""
        rows = segments.tolist()
        for sample in self.system.each_sample(values):
            keys = cache_keys(self._live, corpus, sample, nbest=False)
            sources = keys.sources_by_key(rows)
            cached = self._store.get(keys, rows, ())
            if any(
                decoded.usage is None and sources[key].strip() for key, decoded in cached.items()
            ):
                return True
        return False

    def _decoding(
        self, sources: list[str], chosen: list[Decoded], samples: list[list[Decoded]]
    ) -> Decoding:
        """Return the chosen results' text, with the time and the usage of all the samples."""
        texts = _without_reasoning([decoded.reply for decoded in chosen], sources)
        seconds = sum(decoded.seconds for results in samples for decoded in results)
        cut_off = [place for place, decoded in enumerate(chosen) if decoded.cut_off]
        return Decoding(self._finished(texts), seconds, _recorded_usage(sources, samples), cut_off)

    def _finished(self, texts: list[str]) -> list[str]:
        """Treat the system's output as a file of it would be treated."""
        cleaned = texts if self._config.raw_text else list(map(normalised, texts))
        if any(map(UNKNOWN_TOKEN.search, cleaned)):
            marks = "marks for unknown tokens, such as <unk> or ⁇"
            notice(f"the system's output holds {marks}; its vocabulary lacks something")
        references = self._tuning.references
        options = read_options(self._config)
        # The system is deployed without references, so it cannot be left to them whether pieces are joined.
        is_settled = options.join_subwords or options.raw_text
        if not is_settled and is_in_pieces(
            cleaned, chain.from_iterable(references), _FEWEST_IN_PIECES
        ):
            raise InputError(
                "the system's output is in subword pieces (@@ or ▁), and the references are not;"
                " add --join-subwords (join_subwords = true in a config)"
            )
        return checked_output(cleaned, "the system's output", references, options, may_join=False)

    def _observe(self, corpus: Corpus, values: Values, rows: list[int], texts: list[str]) -> None:
        if self._observer:
            self._observer(corpus, values, dict(zip(rows, texts, strict=True)))

    def _plan(
        self,
        corpus: Corpus,
        rows: list[int],
        values: Values,
        threads: int,
        nbest: bool = False,
        use_cache: bool = True,
    ) -> _Plan:
        """Look the rows up, and share those that are missing out among calls."""
        keys = cache_keys(self._live, corpus, values, nbest)
        results = self._store.get(keys, rows, self._live.parameters.weights) if use_cache else {}
        distinct = {keys.of_rows[row]: row for row in rows}
        missing = [row for key, row in distinct.items() if key not in results]
        # A service's batches stay whole, since it has its own concurrency.
        size = len(missing) if self.system.is_metered else -(-len(missing) // threads)
        size = min(size, self.system.chunk_size or size)
        return _Plan(keys, results, keys.calls_for(missing, max(size, 1)))

    def _decode(
        self,
        corpus: Corpus,
        rows: list[int],
        values: Values,
        spread: bool,
        job: Job = translations,
        retries: bool = True,
    ) -> list[Decoded]:
        """Return each row's result for one sample, and decode those that are not known yet."""
        threads = self.workers.count if spread else 1
        keys, results, calls = self._plan(
            corpus, rows, values, threads, nbest=job is not translations
        )
        call = self._caller.call_and_retry if retries else self._caller.call

        def decode(chunk: list[int]) -> None:
            batch = keys.batch(chunk, values)
            replies = call(self._live, job, batch)
            name_gaps(replies, batch.sources, chunk, corpus.origin)
            # A document is decoded whole for one missing segment, but what was known of it stands.
            new = {
                row: decoded
                for row, decoded in zip(chunk, replies.decoded, strict=True)
                if decoded and keys.of_rows[row] not in results
            }
            self._batches.append(self._store.put(keys, new))
            results.update({keys.of_rows[row]: decoded for row, decoded in new.items()})
            if replies.failure:
                raise replies.failure

        pool = ThreadPoolExecutor(threads)
        try:
            list((pool.map if threads > 1 else map)(decode, calls))
        finally:
            pool.shutdown(wait=False, cancel_futures=True)
        return [results[keys.of_rows[row]] for row in rows]


def _recorded_usage(sources: Sequence[str], samples: Sequence[Sequence[Decoded]]) -> Usage | None:
    """Return what all the samples of some sources used, or None if some of that is not on record."""
    usages = []
    for results in samples:
        for source, decoded in zip(sources, results, strict=True):
            if decoded.usage is not None:
                usages.append(decoded.usage)
            elif source.strip():  # a blank source is not sent
                return None
    return total_usage(usages)


def _without_reasoning(texts: list[str], sources: Sequence[str]) -> list[str]:
    """Drop an LLM's reasoning. A program or a function may wrap one too, and a cache may hold it."""
    found = [without_reasoning(text, source) for text, source in zip(texts, sources, strict=True)]
    if found != texts:
        notice(REASONING_NOTICE)
    return found


def _by_consensus(samples: Sequence[Sequence[Decoded]]) -> list[Decoded]:
    """Return, for each segment, the sample whose translation the others agree with most."""
    if len(samples) == 1 or not samples[0]:
        return list(samples[0])
    by_segment = list(zip(*samples, strict=True))
    picks = most_agreed([[decoded.reply for decoded in results] for results in by_segment])
    return [results[pick] for results, pick in zip(by_segment, picks.tolist(), strict=True)]
