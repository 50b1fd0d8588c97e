"""Decoding for a study, through the cache and the workers."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from itertools import chain
from typing import NamedTuple

import numpy as np

from mttune.corpus.nbest.candidates import NBest, join_segments
from mttune.corpus.output_checks import REASONING_NOTICE, checked_output, without_reasoning
from mttune.corpus.testset import Corpus
from mttune.corpus.text import normalised
from mttune.errors import SystemFailure
from mttune.params import Values
from mttune.pipeline.config.keys import Config
from mttune.pipeline.config.loading import LiveSystem
from mttune.pipeline.decoding.cache import Cache, Decoded
from mttune.pipeline.decoding.calls import Caller, name_gaps, translations, weighted_lists
from mttune.pipeline.decoding.keys import Keys, cache_keys
from mttune.pipeline.decoding.meter import Meter
from mttune.pipeline.decoding.workers import IN_PROCESS, Workers
from mttune.rerank.consensus import most_agreed
from mttune.support.arrays import Ints
from mttune.support.messages import notice
from mttune.systems.usage import Usage, total_usage

_UNKNOWN = re.compile(r"<unk>|⁇|\bUNK\b")
_FEWEST_SEGMENTS = 5
_MOSTLY = 0.8
_WORD_OR_SIGN = re.compile(r"[\u0e00-\u109f\u2e80-\ud7af]|[^\W\d_]+")  # the first for scripts without spaces
_FEWEST_WORDS, _LEAST_SHARED, _LENGTHS_AGREE = 60, 0.1, 0.7


@dataclass
class Store:
    """The results that the decoders of one command share."""

    cache: Cache
    meter: Meter
    # Empty replies, by setting and key. They are never cached, but one command does not ask for them again.
    unanswered: defaultdict[str, dict[str, Decoded]] = field(default_factory=lambda: defaultdict(dict))

    @classmethod
    def of_config(cls, cache: Cache, config: Config) -> "Store":
        return cls(cache, Meter(config.search.max_requests, config.search.max_tokens))

    def get(self, keys: Keys, rows: Iterable[int], feature_names: Sequence[str]) -> dict[str, Decoded]:
        wanted = keys.sources_by_key(rows)
        empty = self.unanswered[keys.setting]
        found = {key: empty[key] for key in wanted if key in empty}
        return found | self.cache.get(keys.setting, wanted, feature_names)

    def put(self, keys: Keys, results: dict[int, Decoded]) -> int:
        """Keep the results of some rows, and return how many are new: an empty reply that came before is not."""
        answered = {}
        empty = {}
        for row, decoded in results.items():
            if decoded.answers(keys.sources[row]):
                answered[keys.of_rows[row]] = decoded
            else:
                empty[keys.of_rows[row]] = decoded
        self.cache.put(keys.setting, answered)
        self.unanswered[keys.setting].update(empty)
        return len(answered) + self.cache.note_unanswered(keys.setting, empty)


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
        """`observer` is shown the text, the values and the output by row, after each decode.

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

    def translate(self, corpus: Corpus, segments: Ints, values: Values, spread: bool = False) -> Decoding:
        """Translate some segments of a text. `spread` uses all workers."""
        rows = segments.tolist()
        sources = [(corpus.sources or [])[row] for row in rows]
        self._store.cache.note_setting(self._live.edition, values)
        samples = [self._decode(corpus, rows, sample, spread) for sample in self.system.each_sample(values)]

        chosen = by_consensus(samples)
        texts = [decoded.reply for decoded in chosen]
        self._observe(corpus, values, rows, texts)
        seconds = sum(decoded.seconds for results in samples for decoded in results)
        cut_off = [place for place, decoded in enumerate(chosen) if decoded.cut_off]
        return Decoding(self._finished(answers(texts, sources)), seconds, _recorded_usage(sources, samples), cut_off)

    def nbest(self, corpus: Corpus, values: Values) -> tuple[NBest, float]:
        """Return the n-best list of a whole text, and the seconds that it took when first made."""
        rows = list(range(len(corpus)))
        self._store.cache.note_setting(self._live.edition, values)
        results = self._decode(corpus, rows, values, spread=True, nbest=True)
        nbest = join_segments([decoded.reply for decoded in results])
        self._observe(corpus, values, rows, nbest.best())
        nbest.hypotheses[:] = self._finished(nbest.hypotheses)
        return nbest, sum(decoded.seconds for decoded in results)

    def check_start(self, texts: Sequence[str], segments: Ints) -> None:
        """Fail early if the baseline's output is not a translation."""
        sources = [(self._tuning.sources or [])[row] for row in segments.tolist()]
        references = [self._tuning.references[row] for row in segments.tolist()]
        fault = untranslated(list(zip(sources, texts, references, strict=True)))
        if not fault and self.system.may_use_wrong_language:
            fault = in_another_language(sources, texts, chain.from_iterable(self._tuning.references))
        if self.system.is_metered and any(map(str.strip, sources)) and not any(map(str.strip, texts)):
            fault = "every reply of the service is empty; rerun once it works"
        if self._config.search.check_start and fault:
            raise SystemFailure(f"{fault}. To tune it regardless, set check_start = false in [search]")

    def estimate(self, corpus: Corpus, segments: Ints, values: Values, *, cached_too: bool = False) -> Usage:
        """Return what translating would use of a service."""
        usage = Usage()
        if not self.system.is_metered:
            return usage
        for sample in self.system.each_sample(values):
            plan = self._plan(corpus, segments.tolist(), sample, threads=1, use_cache=not cached_too)
            for rows in plan.calls:
                usage += self.system.estimate_usage([plan.keys.sources[row] for row in rows], sample)
        return usage

    def retry_unanswered(self, corpus: Corpus, values: Values, nbest: bool) -> int:
        """Ask again where an earlier command got an empty reply, and return how many of those now have an answer."""
        answered = 0
        for sample in self.system.each_sample(values):
            keys = cache_keys(self._live, corpus, sample, nbest)
            once_empty = set(self._store.cache.once_unanswered(keys.setting, keys.of_rows))
            rows = [row for row, key in enumerate(keys.of_rows) if key in once_empty and keys.sources[row].strip()]
            results = self._decode(corpus, rows, sample, spread=True, nbest=nbest, retries=False)
            answered += sum(decoded.answers(keys.sources[row]) for row, decoded in zip(rows, results, strict=True))
        return answered

    def has_cached_without_usage(self, corpus: Corpus, segments: Ints, values: Values) -> bool:
        """Return whether any of these segments is cached without its usage, as releases up to 0.3 did."""
        rows = segments.tolist()
        for sample in self.system.each_sample(values):
            keys = cache_keys(self._live, corpus, sample, nbest=False)
            sources = keys.sources_by_key(rows)
            cached = self._store.get(keys, rows, ())
            if any(decoded.usage is None and sources[key].strip() for key, decoded in cached.items()):
                return True
        return False

    def _finished(self, texts: list[str]) -> list[str]:
        return finished(texts, self._config, self._tuning.references)

    def _observe(self, corpus: Corpus, values: Values, rows: list[int], texts: list[str]) -> None:
        if self._observer:
            self._observer(corpus, values, dict(zip(rows, texts, strict=True)))

    def _plan(
        self, corpus: Corpus, rows: list[int], values: Values, threads: int, nbest: bool = False, use_cache: bool = True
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
        self, corpus: Corpus, rows: list[int], values: Values, spread: bool, nbest: bool = False, retries: bool = True
    ) -> list[Decoded]:
        """Return each row's result for one sample, and decode those that are not known yet."""
        threads = self.workers.count if spread else 1
        keys, results, calls = self._plan(corpus, rows, values, threads, nbest)
        job = weighted_lists if nbest else translations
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


def answers(texts: list[str], sources: Sequence[str]) -> list[str]:
    """A program or a function may wrap an LLM too, and an earlier release cached reasoning with the rest."""
    found = [without_reasoning(text, source) for text, source in zip(texts, sources, strict=True)]
    if found != texts:
        notice(REASONING_NOTICE)
    return found


def finished(texts: list[str], config: Config, references: Sequence[tuple[str, ...]] = ()) -> list[str]:
    """A system's output, treated as a file of it would be."""
    cleaned = texts if config.raw_text else list(map(normalised, texts))
    if any(map(_UNKNOWN.search, cleaned)):
        notice("the system's output holds marks for unknown tokens, such as <unk> or ⁇; its vocabulary lacks something")
    return checked_output(cleaned, "the system's output", references, config.join_subwords)


def by_consensus(samples: Sequence[Sequence[Decoded]]) -> list[Decoded]:
    """Return, for each segment, the sample whose translation the others agree with most."""
    if len(samples) == 1 or not samples[0]:
        return list(samples[0])
    by_segment = list(zip(*samples, strict=True))
    picks = most_agreed([[decoded.reply for decoded in results] for results in by_segment])
    return [results[pick] for results, pick in zip(by_segment, picks.tolist(), strict=True)]


def untranslated(segments: Sequence[tuple[str, str, Sequence[str]]]) -> str | None:
    """What is wrong, if most output is no translation. A segment is a source, its output and any references.

    A copy is right where a reference is much like one too, as between two kinds of English.
    """
    judged = [segment for segment in segments if _words(segment[0])]
    failed = [
        (source, output)
        for source, output, references in judged
        if len(_UNKNOWN.findall(output)) > len(_words(output))
        or (_copied(output, source) >= _MOSTLY and all(_copied(text, source) < 0.5 for text in references))
    ]
    if len(judged) < _FEWEST_SEGMENTS or 2 * len(failed) <= len(judged):
        return None
    source, output = failed[0]
    return (
        f"in {len(failed):,} of {len(judged):,} segments, the output is mostly a copy of the source or unknown tokens"
        f" ({source[:60]!r} gave {output[:60]!r}); check the system's languages, prompt or prefix, and tokeniser"
    )


def in_another_language(sources: Sequence[str], outputs: Sequence[str], references: Iterable[str]) -> str | None:
    """A translation, since its length follows the source's, that has next to no word of any reference."""
    known = set(_WORD_OR_SIGN.findall(" ".join(references).casefold()))
    pairs = list(zip(sources, outputs, strict=True))
    words = [word for old, new in pairs for word in _WORD_OR_SIGN.findall(new.casefold()) if word not in old.casefold()]
    if not known or len(words) < _FEWEST_WORDS or sum(word in known for word in words) >= _LEAST_SHARED * len(words):
        return None
    with np.errstate(all="ignore"):
        if not np.corrcoef(list(map(len, sources)), list(map(len, outputs)))[0, 1] > _LENGTHS_AGREE:
            return None
    example = f"{sources[0][:60]!r} gave {outputs[0][:60]!r}"
    return f"the output seems not to be in the references' language ({example}); check the prefix or the languages"


def _words(text: str) -> list[str]:
    return re.findall(r"[^\W\d_]\w*", _UNKNOWN.sub(" ", text).casefold())


def _copied(text: str, source: str) -> float:
    words, known = _words(text), set(_words(source))
    return sum(word in known for word in words) / max(len(words), 1)
