"""Running a system with fixed parameters, as `translate`, `track add`, `Pipeline` and `serve` do.

It decodes as `tune` does: through a `Decoder`, and within the config's cap on a paid service. Each
call first makes two checks:

- It looks for a cache *namespace*, a group of cached translations, that the system would still give
  (`namespaces.py`). A server outlives its model, so an earlier call's check is not enough.
- It *probes* whether the segments in one call affect one another, in which case they need other
  batching (`context_probe.py`).

`live` is the loaded system, with its parameters and its *batching*, which says whether each call
must be a whole document or have blank lines. A *metered* system is a service that is paid for by
use. A `TranslationStore` holds one call's results, its cache if it has one, and its usage meter. A
*setting* is one value for each parameter.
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
from mttune.pipeline.config.keys import Config
from mttune.pipeline.config.loading import LiveSystem
from mttune.pipeline.config.reading import ConfigOrigin
from mttune.pipeline.decoding.batching import Batching
from mttune.pipeline.decoding.cache import Cache
from mttune.pipeline.decoding.calls import Caller
from mttune.pipeline.decoding.checks import Checks
from mttune.pipeline.decoding.context_probe import ContextProbe
from mttune.pipeline.decoding.decoder import Decoder
from mttune.pipeline.decoding.gaps import Gap, describe_gaps, find_gaps
from mttune.pipeline.decoding.named_files import NamedFiles
from mttune.pipeline.decoding.namespaces import NamespaceFinder, in_namespace
from mttune.pipeline.decoding.output_faults import untranslated_fault
from mttune.pipeline.decoding.revalidation import spot_check_size
from mttune.pipeline.decoding.settings import single_choice_settings
from mttune.pipeline.decoding.store import TranslationStore
from mttune.pipeline.folder import CACHE, read_basis
from mttune.pipeline.migration.fingerprints import LegacyRun
from mttune.support.arrays import Ints
from mttune.support.messages import notice
from mttune.systems.usage import DryRun, Usage

_MAX_PROBED_SEGMENTS = 400  # once probes have decoded so many, a server stops probing its requests


class CacheUse(Enum):
    """What a deployed system may do with the translation cache."""

    NONE = auto()  # for `track add`, which must see any change in the system
    READ = auto()  # for a pipeline or a server, which must not keep its customers' text
    READ_AND_WRITE = auto()


@dataclass(frozen=True)
class DeployedOutput:
    """One call's translations, and what they cost."""

    texts: list[str]
    gaps: list[Gap]  # the segments that came back empty or cut off
    usage: Usage | None  # None for a system that is not paid for by use
    checks: Checks
    # The error that ended the call early. It is returned rather than raised if `texts` has paid
    # translations that no cache holds. The segments that were not reached are then in `gaps`.
    failure: MttuneError | None = None


class DeployedSystem:
    """A system with fixed parameter values. Threads may share it.

    Each call checks the cache for itself, and may use the whole of the config's cap.
    """

    def __init__(
        self,
        live: LiveSystem,
        config: Config,
        origin: ConfigOrigin,
        values: Values,
        run: Path | None,
        cache_use: CacheUse = CacheUse.READ,
    ) -> None:
        """Set up a system to decode with `values`, without calling it.

        `run` is the folder in which it was tuned, if any. That gives the batching, and the cache
        unless the config names one.
        """
        basis = read_basis(run) if run else None  # the run's system, namespace and batching
        # The batching that the run found is reused, unless the system or its config differs.
        if basis:
            is_same_system = basis.system in (live.fingerprint, live.earlier_fingerprint)
            if is_same_system and live.allows(basis.batching):
                live = replace(live, batching=basis.batching)
        self.live = live
        self._config = config
        self._values = values
        self._run = run
        self._run_namespace_key = basis.edition if basis else None
        self._cache_use = cache_use
        self._cache_file = None
        if config.search.cache:
            self._cache_file = origin.path(config.search.cache)
        elif run and (run / CACHE).is_file():
            self._cache_file = run / CACHE
        self._probed_segments = 0

    def translate(self, sources: Sequence[str], docs: Sequence[str] | None) -> list[str]:
        """Return a translation of each source, and warn of any that are empty or cut off."""
        output = self.decode(source_only_corpus(sources, docs))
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
            live, checks = self._check_system(corpus, store)
            decoder = Decoder(live, self._config, corpus, store)
            self._check_cap(decoder, corpus)
            try:
                decoding = decoder.translate(corpus, _all_rows(corpus), self._values)
            except MttuneError as error:
                # Raise, unless that would lose translations that were paid for.
                if store.is_persistent or not live.system.is_metered:
                    raise
                decoding = decoder.partial_translation(corpus, self._values)
                if not any(decoding.texts):
                    raise
                failure = error

        # Warn if most of the output is a copy of the source, or unknown tokens.
        if self._config.search.check_start:
            fault = untranslated_fault(sources, decoding.texts, references=[()] * len(sources))
            if fault:
                notice(fault)
        return DeployedOutput(
            texts=decoding.texts,
            gaps=find_gaps(sources, decoding.texts, decoding.cut_off),
            usage=store.meter.used if live.system.is_metered else None,
            checks=checks,
            failure=failure,
        )

    def nbest(self, corpus: Corpus) -> list[NBest]:
        """Return each source's n-best list as the system wrote it.

        The cache is not used, since it keeps only the features that have a weight.
        """
        with self._open_store(corpus, CacheUse.NONE) as store:
            live, _ = self._check_system(corpus, store)
            decoder = Decoder(live, self._config, corpus, store)
            return decoder.raw_nbest_lists(corpus, self._values)

    def dry_run(self, corpus: Corpus) -> DryRun:
        """Estimate what `decode` would use, without and with the cache, and send nothing."""
        live = self.live
        if not live.system.is_metered:
            return DryRun(len(corpus))

        rows = _all_rows(corpus)
        cache_use = CacheUse.NONE if self._cache_use is CacheUse.NONE else CacheUse.READ
        with self._open_store(corpus, cache_use) as store:
            decoder = Decoder(live, self._config, corpus, store)
            without_cache = decoder.estimate_usage(corpus, rows, self._values, cached_too=True)
            estimates = [without_cache]
            # Only a call could tell which namespace is valid, so the most favourable is assumed.
            if store.cache:
                finder = self._namespace_finder(live, corpus, store)
                for namespace in finder.candidates(self._run_namespace_key):
                    decoder = Decoder(in_namespace(live, namespace), self._config, corpus, store)
                    estimates.append(decoder.estimate_usage(corpus, rows, self._values))

        lowest = min(estimates, key=lambda usage: usage.characters)
        # None says that the cache would save nothing.
        with_cache = lowest if lowest != without_cache else None
        first_source = next((source for source in corpus.sources or () if source.strip()), None)
        request = live.system.request_preview(first_source, self._values) if first_source else None
        return DryRun(len(corpus), without_cache, with_cache, request)

    @contextmanager
    def _open_store(self, corpus: Corpus, cache_use: CacheUse) -> Iterator[TranslationStore]:
        """Yield the store of results and usage for one call. A very short text gets no cache."""
        # Validating the cache would decode as many segments as such a text has. With a `version` in
        # the config, it decodes none.
        is_short = len(corpus) <= spot_check_size(self.live.system) and not self.live.has_version
        cache = None if is_short else _open_cache(self._cache_file, cache_use)
        try:
            yield TranslationStore.from_config(cache, self._config, records_empty_replies=False)
        finally:
            if cache:
                cache.close()

    def _check_system(self, corpus: Corpus, store: TranslationStore) -> tuple[LiveSystem, Checks]:
        """Return the system with a valid namespace and the batching it needs, and what that cost.

        Any batching that the probe finds is kept for later calls too.
        """
        live, repeated_segments = self._in_valid_namespace(corpus, store)
        batching, probed_segments = self._probe(live, corpus, store)
        if batching:
            notice(batching.reason)
            self.live = replace(self.live, batching=batching)
            live, repeated_again = self._in_valid_namespace(corpus, store)
            repeated_segments += repeated_again
        # Count the usage so far as that of the checks, apart from the translation itself.
        store.meter.end_checks()
        usage = store.meter.checks if live.system.is_metered else None
        return live, Checks(repeated_segments, probed_segments, usage)

    def _in_valid_namespace(
        self, corpus: Corpus, store: TranslationStore
    ) -> tuple[LiveSystem, int]:
        """Return the system in a valid or new namespace, and the segments decoded to find it."""
        live = self.live
        if store.cache is None:
            # A text without ids is one document. If it is sent whole, context needs no probe.
            sends_text_whole = live.may_need_documents and corpus.docs is None
            return replace(live, sends_text_whole=sends_text_whole), 0

        finder = self._namespace_finder(live, corpus, store)
        # A valid namespace's record is not saved again: this check covers one setting and one text.
        namespace = finder.find_valid(self._run_namespace_key)
        if namespace is None:
            if finder.change:
                notice(
                    f"the system is not the one whose translations are cached ({finder.change}),"
                    " so none is used"
                )
            namespace = finder.new_namespace(live.batching)
            store.cache.save_namespace(namespace)
        return in_namespace(live, namespace), finder.decoded_segments

    def _namespace_finder(
        self, live: LiveSystem, corpus: Corpus, store: TranslationStore
    ) -> NamespaceFinder:
        """Return a finder that checks namespaces on this one text, with the deployed values."""
        assert store.cache is not None
        # Changes in mttune's own files must not count as changes in the system.
        own_paths = [path for path in (self._run, self._cache_file) if path]
        settings = [*single_choice_settings(live.parameters), self._values]
        return NamespaceFinder(
            live=live,
            cache=store.cache,
            is_shared=self._config.search.cache is not None,
            caller=Caller(meter=store.meter),
            files=NamedFiles(live.system, settings, own_paths),
            corpora=[corpus],
            nbest=False,
            settings_of=lambda _namespace_key: [self._values],
            legacy_run=LegacyRun.in_folder(self._run) if self._run else LegacyRun(),
            # If a file or the batching has changed, skip the namespace rather than test it.
            allows_wide_check=False,
        )

    def _probe(
        self, live: LiveSystem, corpus: Corpus, store: TranslationStore
    ) -> tuple[Batching | None, int]:
        """Return any other batching that this text shows to be needed, and the segments decoded.

        The batching is None if the present one will do, or if no probe is needed.
        """
        if live.sends_text_whole:
            live = replace(live, may_need_documents=False)
        if not live.needs_probing or self._probed_segments >= _MAX_PROBED_SEGMENTS:
            return None, 0
        if store.cache:
            decoder = Decoder(live, self._config, corpus, store)
            if decoder.is_fully_cached(corpus, self._values):
                return None, 0  # the command that cached the text has probed it
        probe = ContextProbe(live, Caller(meter=store.meter), self._values)
        batching = probe.batching_needed(corpus)
        self._probed_segments += probe.decoded_segments
        return batching, probe.decoded_segments

    def _check_cap(self, decoder: Decoder, corpus: Corpus) -> None:
        """Raise CapReached, before a text is begun, if the cap on usage cannot cover it."""
        meter = decoder.meter
        if not meter.has_cap:
            return
        needed = decoder.estimate_usage(corpus, _all_rows(corpus), self._values)
        if not meter.affords(needed):
            raise CapReached(
                f"the cap of {meter.cap} is too low: this text takes about {needed + meter.total};"
                " raise max_requests or max_tokens, or give less text"
            )


def source_only_corpus(sources: Sequence[str], docs: Sequence[str] | None) -> Corpus:
    """Return a corpus of sources and their document ids, with no references."""
    return Corpus([()] * len(sources), sources, docs, origin="the source text")


def _all_rows(corpus: Corpus) -> Ints:
    """Return the index of every segment in a corpus."""
    return np.arange(len(corpus))


def _open_cache(path: Path | None, use: CacheUse) -> Cache | None:
    """Open a cache, read-only if it cannot be written. Return None if it cannot be used at all.

    A damaged cache gives only a notice, since the system can translate without it.
    """
    if path is None or use is CacheUse.NONE:
        return None
    # SQLite keeps its journal beside the file, so the folder must be writable too.
    is_folder_writable = os.access(path.parent, os.W_OK)
    is_writable = is_folder_writable and (not path.exists() or os.access(path, os.W_OK))
    read_only = use is CacheUse.READ or not is_writable
    if read_only and not path.is_file():
        return None
    try:
        return Cache(path, read_only)
    except InputError as error:
        cause, _, _advice = str(error).partition(";")
        notice(f"{cause}; translating without it")
        return None
