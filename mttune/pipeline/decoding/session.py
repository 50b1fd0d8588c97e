"""One command's use of a system: which earlier work still stands, and how its segments are batched."""

import os
import threading
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TypeVar

from mttune.corpus.testset import Corpus
from mttune.errors import CapReached
from mttune.params import Values
from mttune.pipeline.config.keys import Config
from mttune.pipeline.config.loading import LiveSystem
from mttune.pipeline.decoding.batching import Batching
from mttune.pipeline.decoding.cache import Cache, Edition
from mttune.pipeline.decoding.calls import Caller
from mttune.pipeline.decoding.checks import Checks
from mttune.pipeline.decoding.context_probe import ContextProbe
from mttune.pipeline.decoding.decoder import Decoder, Store
from mttune.pipeline.decoding.editions import EditionFinder, in_edition
from mttune.pipeline.decoding.named_files import NamedFiles, differing
from mttune.pipeline.decoding.settings import (
    could_be_tried,
    each_choice,
    has_new_choice,
    in_order_of_checking,
)
from mttune.pipeline.decoding.workers import Workers
from mttune.pipeline.folder import RunFolder
from mttune.pipeline.manifest import Basis
from mttune.pipeline.migration.fingerprints import RunBeforeEditions
from mttune.search.storage import Studies
from mttune.support.messages import counted, listed, notice

T = TypeVar("T")

_ALWAYS_PROBED = 3  # the first settings that are decoded on a text
_MOST_PROBED = 10  # later ones are probed only if they hold a choice that no probed setting had
_OUTAGE_SEGMENTS = 10  # this many empty replies under one setting get a caveat


class _NeedsBatching(Exception):
    """A probe has found that the translations so far were made in the wrong way."""

    def __init__(self, batching: Batching) -> None:
        self.batching = batching


class Session:
    """Hands out decoders, once it knows which cached translations they may use."""

    def __init__(
        self,
        live: LiveSystem,
        config: Config,
        corpora: Sequence[Corpus],
        cache: Cache,
        workers: Workers,
        folder: RunFolder,
        studies: Studies,
        earlier_trials: Sequence[Values],
        nbest: bool,
        is_timed: bool = False,
    ) -> None:
        """`corpora` are the tuning set and any test set. `nbest` says whether the search decodes n-best lists."""
        self.live = live
        self._config = config
        self._corpora = corpora
        self._cache = cache
        self._workers = workers
        self._folder = folder
        self._studies = studies
        self._nbest = nbest
        self._is_timed = is_timed
        self._store = Store.of_config(cache, config)
        self._caller = Caller(workers, self._store.meter)
        self._earlier_trials = earlier_trials
        self._files = NamedFiles(
            live.system, each_choice(live.parameters), [folder.path, cache.path or folder.path]
        )
        is_shared = config.search.cache is not None
        earlier_run = RunBeforeEditions.in_folder(folder.path)
        self._finder = EditionFinder(
            live,
            cache,
            is_shared,
            self._caller,
            self._files,
            corpora,
            nbest,
            self._settings_of,
            earlier_run,
        )
        self._decoders: list[Decoder] = []
        self._first_outputs: dict[str, dict[int, str]] = {}  # by text
        self._probed_segments = 0
        self._probing = threading.Lock()

    def run(self, search: Callable[[], T], winner_of: Callable[[T], Values]) -> T:
        """Check the system, and run the search. Start it again if a probe finds that it needs other batching."""
        secrets = self.live.system.secrets_by_variable()
        if unset := [
            variable for variable, secret in secrets.items() if secret not in os.environ.values()
        ]:
            notice(
                f"secrets in [system] are not stored; to use the run without its config, set {listed(unset)}"
            )
        self._adopt(self._finder.find(self._own_edition()), self._finder.change)
        self._store.meter.end_checks()
        before = self._files.modified_times()
        try:
            while True:
                try:
                    result = search()
                    self._note_winner(winner_of(result))
                    return result
                except _NeedsBatching as need:
                    notice(need.batching.reason)
                    self._adopt(self._finder.new_edition(need.batching), None, is_quiet=True)
        except CapReached as reached:
            raise CapReached(
                f"{reached}; what was translated is kept, so rerun to finish"
            ) from None
        finally:
            self._edition.unsettled = sorted(differing(before, self._files.modified_times()))
            if self._edition.unsettled:
                self._cache.save_edition(self._edition)

    def decoder(
        self, tuning: Corpus, live: LiveSystem | None = None, workers: Workers | None = None
    ) -> Decoder:
        """Return a decoder of the session's system, or of a model that was trained from it."""
        decoder = Decoder(
            live or self.live,
            self._config,
            tuning,
            self._store,
            workers or self._workers,
            self._observe,
            is_timed=self._is_timed,
        )
        self._decoders.append(decoder)
        return decoder

    @property
    def decoded_segments(self) -> int:
        return sum(decoder.decoded_segments for decoder in self._decoders)

    @property
    def checks(self) -> Checks:
        usage = self._store.meter.checks if self.live.system.is_metered else None
        return Checks(self._finder.decoded_segments, self._probed_segments, usage)

    @property
    def caveats(self) -> list[str]:
        """Return what a service's empty replies take from the verdict."""
        counts = [len(empty) for empty in self._store.uncached.values()]
        if not self.live.system.is_metered or max(counts, default=0) < _OUTAGE_SEGMENTS:
            return []
        return [
            f"The service left {counted(sum(counts), 'segment')} empty; rerun to ask for them again."
        ]

    def _own_edition(self) -> str | None:
        """Return the key of the translations that the run's trials rest on, if it has any."""
        if self._folder.basis:
            return self._folder.basis.edition
        return self._finder.key_before_editions if self._folder.has_results else None

    def _adopt(self, edition: Edition, change: str | None, is_quiet: bool = False) -> None:
        """Decode into this edition from now on, and set aside any trials that rest on other translations."""
        self._edition = edition
        self.live = in_edition(self._finder.live, edition)
        self._cache.save_edition(edition)
        for corpus in self._corpora:
            if edition.batching.documents and corpus.docs is None:
                notice(
                    f"the system needs whole documents, and {corpus.origin} has no ids, so it is taken as one"
                )
        basis = Basis(edition.system, edition.key, self._retry_unanswered(), edition.batching)
        old = self._folder.basis or replace(
            basis, edition=self._finder.key_before_editions, recovered=0
        )
        is_same_system = old.system in (basis.system, self.live.earlier_fingerprint)
        if old.edition != basis.edition and (change or not is_same_system):
            cause = f"the system is not the one that was tuned: {change or 'its files or its code have changed'}"
        elif old.edition != basis.edition:
            cause = "the cache holds nothing to check the earlier trials against"
        elif old.recovered != basis.recovered:
            cause = "segments that got empty replies have translations now"
        else:
            cause = None
        if cause and self._studies.set_aside() and self._folder.has_results and not is_quiet:
            notice(f"{cause}, so the search starts afresh")
        elif change and self._folder.basis is None and not self._cache.settings(edition.key):
            notice(
                f"the system is not the one whose translations are cached ({change}), so they are not used"
            )
        self._folder.note_basis(basis)

    def _retry_unanswered(self) -> int:
        """Ask again for what came back empty in earlier commands, and return how many of those have an answer."""
        if not self._cache.has_unanswered():
            return 0
        decoder = self.decoder(self._corpora[0])
        answered = 0
        for values in self._settings_of(self._edition.key):
            for corpus in self._corpora:
                answered += decoder.retry_unanswered(corpus, values, self._nbest)
        return answered

    def _settings_of(self, edition: str) -> list[Values]:
        """Return the settings of this run that may be cached: any winner, the baseline, and then the others."""
        parameters = self.live.parameters
        found = self._folder.found_params()
        settings = [self._system_values(found)] if found else []
        settings += self._cache.settings(edition)
        # Releases up to 0.3 did not list the settings in the cache.
        settings += map(self._system_values, self._earlier_trials)
        settings += each_choice(parameters)
        return in_order_of_checking(
            [values for values in settings if could_be_tried(values, parameters)], parameters
        )

    def _system_values(self, params: Values) -> Values:
        """Return the values that the system gets for a trial's or a result's parameters, which may hold others."""
        values = self.live.parameters.start
        for name, value in params.items():
            # A sparse weight is given only once it has moved.
            if name in values or self.live.system.sparse_weight(name) not in (None, value):
                values[name] = value
        return values

    def _note_winner(self, params: Values) -> None:
        values = self._system_values(params)
        self._cache.note_setting(self._edition.key, values, is_winner=True)
        self._observe(self._corpora[-1], values, {}, is_winner=True)

    def _observe(
        self, corpus: Corpus, values: Values, outputs: dict[int, str], is_winner: bool = False
    ) -> None:
        """Probe a setting that has just been decoded, if it may show context that earlier ones did not."""
        live = self.live
        if not live.needs_probing:
            return
        text = f"{corpus.digest} {live.may_need_documents} {live.may_need_blank_lines}"
        with self._probing:
            first = self._first_outputs.setdefault(text, outputs)
            probed = self._edition.probed.setdefault(text, [])
            is_new = len(probed) < _MOST_PROBED and has_new_choice(values, probed, live.parameters)
            if values in probed or not (is_winner or is_new or len(probed) < _ALWAYS_PROBED):
                return
            # If this setting turns context on, that shows where its output differs from the baseline's.
            hints = [row for row, output in outputs.items() if first.get(row, output) != output]
            probe = ContextProbe(live, self._caller, values)
            batching = probe.batching_needed(corpus, hints, seed=len(probed))
            self._probed_segments += probe.decoded_segments
            if batching:
                raise _NeedsBatching(batching)
            probed.append(dict(values))
            self._cache.save_edition(self._edition)
