"""Running a system with fixed parameters on new text, as `translate`, `track add`, `Pipeline` and `serve` do.

It decodes as `tune` does: through a `Decoder`, within the config's cap, and from the cache only once a check agrees.
"""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from enum import Enum, auto
from pathlib import Path

import numpy as np

from mttune.corpus.nbest.candidates import NBest
from mttune.corpus.testset import Corpus
from mttune.errors import CapReached, InputError, MttuneError
from mttune.params import Values
from mttune.pipeline.config.keys import Config, Origin
from mttune.pipeline.config.loading import LiveSystem
from mttune.pipeline.decoding.batching import Batching
from mttune.pipeline.decoding.cache import Cache
from mttune.pipeline.decoding.calls import Caller
from mttune.pipeline.decoding.checks import Checks
from mttune.pipeline.decoding.context_probe import ContextProbe
from mttune.pipeline.decoding.decoder import Decoder, Store
from mttune.pipeline.decoding.editions import EditionFinder, in_edition
from mttune.pipeline.decoding.gaps import Gap, describe_gaps, find_gaps
from mttune.pipeline.decoding.named_files import NamedFiles
from mttune.pipeline.decoding.output_faults import untranslated
from mttune.pipeline.decoding.recheck import routine_segments
from mttune.pipeline.decoding.settings import each_choice
from mttune.pipeline.folder import CACHE, read_basis
from mttune.pipeline.migration.fingerprints import RunBeforeEditions
from mttune.support.arrays import Ints
from mttune.support.messages import notice
from mttune.systems.usage import DryRun, Usage

_ENOUGH_PROBED = 400  # segments. After so many, a server stops probing its requests


class CacheUse(Enum):
    NONE = auto()  # for `track add`, which must see any change in the system
    READ = auto()  # for a pipeline or a server, which must not keep its customers' text
    READ_AND_WRITE = auto()


@dataclass(frozen=True)
class DeployedOutput:
    """One call's translations, and its account."""

    texts: list[str]
    gaps: list[Gap]
    usage: Usage | None  # None for a system that is not metered
    checks: Checks
    # What ended the call early, if that left paid translations which no cache holds. The others are then gaps.
    failure: MttuneError | None = None


class DeployedSystem:
    """Threads may share it. Each call checks the cache for itself, and has the whole of the config's cap."""

    def __init__(
        self,
        live: LiveSystem,
        config: Config,
        origin: Origin,
        values: Values,
        run: Path | None,
        cache_use: CacheUse = CacheUse.READ,
    ) -> None:
        """`run` is the folder of the system's tuning run. It gives the cache, and how segments are batched."""
        basis = read_basis(run) if run else None
        if (
            basis
            and basis.system in (live.fingerprint, live.earlier_fingerprint)
            and live.allows(basis.batching)
        ):
            live = replace(live, batching=basis.batching)
        self.live = live
        self._config = config
        self._values = values
        self._run = run
        self._own_edition = basis.edition if basis else None
        self._cache_use = cache_use
        self._cache_file = None
        if config.search.cache:
            self._cache_file = origin.path(config.search.cache)
        elif run and (run / CACHE).is_file():
            self._cache_file = run / CACHE
        self._probed_segments = 0

    def translate(self, sources: Sequence[str], docs: Sequence[str] | None) -> list[str]:
        """Return a translation of each source."""
        output = self.decode(source_text(sources, docs))
        if output.failure:
            raise output.failure
        if output.gaps:
            notice(f"the system left {describe_gaps(output.gaps)}")
        return output.texts

    def decode(self, corpus: Corpus) -> DeployedOutput:
        """Translate a text, and say what that used and which segments it left unfinished."""
        sources = corpus.sources or []
        failure = None
        with self._open_store(corpus, self._cache_use) as store:
            live, checks = self._checked(corpus, store)
            decoder = Decoder(live, self._config, corpus, store)
            self._check_cap(decoder, corpus)
            try:
                decoding = decoder.translate(corpus, _all_rows(corpus), self._values)
            except MttuneError as error:
                if store.keeps_results or not live.system.is_metered:
                    raise
                decoding = decoder.translated_so_far(corpus, self._values)
                if not any(decoding.texts):
                    raise
                failure = error

        segments = [
            (source, text, ()) for source, text in zip(sources, decoding.texts, strict=True)
        ]
        if self._config.search.check_start and (fault := untranslated(segments)):
            notice(fault)
        gaps = find_gaps(sources, decoding.texts, decoding.cut_off)
        usage = store.meter.used if live.system.is_metered else None
        return DeployedOutput(decoding.texts, gaps, usage, checks, failure)

    def nbest(self, corpus: Corpus) -> list[NBest]:
        """Return each source's list as the system wrote it. The cache is no help: it keeps only weighted features."""
        with self._open_store(corpus, CacheUse.NONE) as store:
            live, _ = self._checked(corpus, store)
            return Decoder(live, self._config, corpus, store).lists_as_written(corpus, self._values)

    def dry_run(self, corpus: Corpus) -> DryRun:
        """Return what `decode` would use, and send nothing."""
        live = self.live
        if not live.system.is_metered:
            return DryRun(len(corpus))

        rows = _all_rows(corpus)
        cache_use = CacheUse.NONE if self._cache_use is CacheUse.NONE else CacheUse.READ
        with self._open_store(corpus, cache_use) as store:

            def estimate(keyed: LiveSystem, cached_too: bool) -> Usage:
                return Decoder(keyed, self._config, corpus, store).estimate(
                    corpus, rows, self._values, cached_too=cached_too
                )

            most = estimate(live, cached_too=True)
            editions = (
                self._finder(live, corpus, store).candidates(self._own_edition)
                if store.cache
                else []
            )
            uncached = [
                estimate(in_edition(live, edition), cached_too=False) for edition in editions
            ]

        least = min([most, *uncached], key=lambda usage: usage.characters)
        first_source = next((source for source in corpus.sources or () if source.strip()), None)
        request = live.system.request_to_paste(first_source, self._values) if first_source else None
        return DryRun(len(corpus), most, least if least != most else None, request)

    @contextmanager
    def _open_store(self, corpus: Corpus, cache_use: CacheUse) -> Iterator[Store]:
        # Checking the cache would take as many segments as so short a text has.
        is_short = len(corpus) <= routine_segments(self.live.system) and not self.live.has_version
        cache = None if is_short else _open_cache(self._cache_file, cache_use)
        try:
            yield Store.of_config(cache, self._config, notes_empty_replies=False)
        finally:
            if cache:
                cache.close()

    def _checked(self, corpus: Corpus, store: Store) -> tuple[LiveSystem, Checks]:
        """Return the system with the batching that it needs, and the keys of cached translations that still stand."""
        live, repeated = self._in_checked_edition(self.live, corpus, store)
        batching, probed = self._probe(live, corpus, store)
        if batching:
            notice(batching.reason)
            self.live = replace(self.live, batching=batching)
            live, repeated_again = self._in_checked_edition(self.live, corpus, store)
            repeated += repeated_again
        store.meter.end_checks()
        return live, Checks(
            repeated, probed, store.meter.checks if live.system.is_metered else None
        )

    def _in_checked_edition(
        self, live: LiveSystem, corpus: Corpus, store: Store
    ) -> tuple[LiveSystem, int]:
        """Return the system in the edition that it agrees with or a new one, and the segments that checking took."""
        if store.cache is None:
            # With no ids the text is one document. Sent whole, it needs no probe for context.
            return replace(
                live, sends_text_whole=live.may_need_documents and corpus.docs is None
            ), 0
        finder = self._finder(live, corpus, store)
        # A stored edition's record is left as it is, since this check covers one setting and one text.
        edition = finder.find_stored(self._own_edition)
        if edition is None:
            if finder.change:
                notice(
                    f"the system is not the one whose translations are cached ({finder.change}), so none is used"
                )
            edition = finder.new_edition(live.batching)
            store.cache.save_edition(edition)
        return in_edition(live, edition), finder.decoded_segments

    def _finder(self, live: LiveSystem, corpus: Corpus, store: Store) -> EditionFinder:
        assert store.cache is not None
        ours = [path for path in (self._run, self._cache_file) if path]
        return EditionFinder(
            live,
            store.cache,
            is_shared=self._config.search.cache is not None,
            caller=Caller(meter=store.meter),
            files=NamedFiles(live.system, [*each_choice(live.parameters), self._values], ours),
            corpora=[corpus],
            nbest=False,
            settings_of=lambda _edition: [self._values],
            earlier_run=RunBeforeEditions.in_folder(self._run)
            if self._run
            else RunBeforeEditions(),
            checks_widely=False,
        )

    def _probe(self, live: LiveSystem, corpus: Corpus, store: Store) -> tuple[Batching | None, int]:
        """Return any other batching that this text shows the system to need, and the segments that probing took."""
        if live.sends_text_whole:
            live = replace(live, may_need_documents=False)
        if not live.needs_probing or self._probed_segments >= _ENOUGH_PROBED:
            return None, 0
        if store.cache and Decoder(live, self._config, corpus, store).has_all(corpus, self._values):
            return None, 0  # the command that cached them has probed
        probe = ContextProbe(live, Caller(meter=store.meter), self._values)
        batching = probe.batching_needed(corpus)
        self._probed_segments += probe.decoded_segments
        return batching, probe.decoded_segments

    def _check_cap(self, decoder: Decoder, corpus: Corpus) -> None:
        """Refuse, before it is begun, a text that the cap cannot cover."""
        meter = decoder.meter
        if not meter.has_cap:
            return
        needed = decoder.estimate(corpus, _all_rows(corpus), self._values)
        if not meter.affords(needed):
            raise CapReached(
                f"the cap of {meter.cap} is too low: this text takes about {needed + meter.total};"
                " raise max_requests or max_tokens, or give less text"
            )


def source_text(sources: Sequence[str], docs: Sequence[str] | None) -> Corpus:
    """Return sources and their document ids as a text with no references."""
    return Corpus([()] * len(sources), sources, docs, origin="the source text")


def _all_rows(corpus: Corpus) -> Ints:
    return np.arange(len(corpus))


def _open_cache(path: Path | None, use: CacheUse) -> Cache | None:
    """Open a cache for as much of this use as its permissions allow. A system can do without one that is broken."""
    if path is None or use is CacheUse.NONE:
        return None
    # SQLite keeps its journal beside the file.
    is_writable = os.access(path.parent, os.W_OK) and (
        not path.exists() or os.access(path, os.W_OK)
    )
    read_only = use is CacheUse.READ or not is_writable
    if read_only and not path.is_file():
        return None
    try:
        return Cache(path, read_only)
    except InputError as error:
        notice(f"{str(error).partition(';')[0]}; translating without it")
        return None
