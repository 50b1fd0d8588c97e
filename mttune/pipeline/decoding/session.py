"""A search's use of a system: validating its earlier work, and probing how to batch its segments.

A *namespace* holds the cached translations that a system made while it behaved in one way. Before
a search, the session finds one that is still valid (`namespaces.py`). The run's manifest records it
as the run's *basis*. If the basis changes, the run's earlier trials are no longer used.

During the search, some *settings* (one value for each parameter) are probed for whether segments in
one call affect one another (`context_probe.py`). If they do, the search starts again in a new
namespace, with other batching.

`live` is the loaded system, with its parameters and its *batching*, which says whether each call
must be a whole document or have blank lines. A basis has the namespace's key as `edition`, and as
`recovered` the number of segments that were first left empty and were answered later. The *legacy*
namespace holds what releases up to 0.3 cached. The *verdict* is the run's conclusion.
"""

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
from mttune.pipeline.decoding.cache import Cache, Namespace
from mttune.pipeline.decoding.calls import Caller
from mttune.pipeline.decoding.checks import Checks
from mttune.pipeline.decoding.context_probe import ContextProbe
from mttune.pipeline.decoding.decoder import Decoder
from mttune.pipeline.decoding.named_files import NamedFiles, differing_names
from mttune.pipeline.decoding.namespaces import NamespaceFinder, in_namespace
from mttune.pipeline.decoding.settings import (
    has_new_choice,
    in_order_of_checking,
    is_in_search_space,
    single_choice_settings,
)
from mttune.pipeline.decoding.store import TranslationStore
from mttune.pipeline.decoding.workers import Workers
from mttune.pipeline.folder import RunFolder
from mttune.pipeline.manifest import Basis
from mttune.pipeline.migration.fingerprints import LegacyRun
from mttune.search.studies import Studies
from mttune.support.messages import join_words, notice, pluralise

T = TypeVar("T")

# The first settings that are decoded on a text are always probed. Later ones are probed, up to the
# maximum, only if they have a categorical value that no probed setting had.
_SETTINGS_ALWAYS_PROBED = 3
_MAX_SETTINGS_PROBED = 10
_OUTAGE_SEGMENTS = 10  # so many empty replies under one setting get a caveat in the verdict


class _NeedsBatching(Exception):
    """Stops a search, since a probe has found that the system needs other batching."""

    def __init__(self, batching: Batching) -> None:
        self.batching = batching


class DecodingSession:
    """Runs a search, and gives it decoders that use only valid cached translations."""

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
        """Set up a session. The system is not checked until `run`.

        corpora: the tuning set, and then any test set.
        studies: the run's Optuna studies.
        earlier_trials: the parameter values of the trials that the run has made already.
        nbest: whether the search decodes n-best lists.
        is_timed: whether the search measures latency, so that workers must warm up first.
        """
        self.live = live
        self._config = config
        self._corpora = corpora
        self._cache = cache
        self._workers = workers
        self._folder = folder
        self._studies = studies
        self._earlier_trials = earlier_trials
        self._nbest = nbest
        self._is_timed = is_timed

        self._store = TranslationStore.from_config(cache, config)
        self._caller = Caller(workers, self._store.meter)
        own_paths = [folder.path, cache.path or folder.path]
        self._files = NamedFiles(live.system, single_choice_settings(live.parameters), own_paths)
        self._finder = NamespaceFinder(
            live=live,
            cache=cache,
            is_shared=config.search.cache is not None,
            caller=self._caller,
            files=self._files,
            corpora=corpora,
            nbest=nbest,
            settings_of=self._possibly_cached_settings,
            legacy_run=LegacyRun.in_folder(folder.path),
        )
        self._decoders: list[Decoder] = []
        # For each text, the output by row of the first setting that was decoded on it.
        self._first_outputs: dict[str, dict[int, str]] = {}
        self._probed_segments = 0
        self._probe_lock = threading.Lock()

    def run(self, search: Callable[[], T], winner_of: Callable[[T], Values]) -> T:
        """Validate the cache, and return the result of `search()`.

        `winner_of` gives the best parameters in that result. `search` is called again if a probe
        finds that the system needs other batching.
        """
        self._warn_of_unstored_secrets()
        namespace = self._finder.find_or_create(self._own_namespace_key())
        self._use_namespace(namespace, self._finder.change)
        # Count the usage so far as that of the checks, apart from the search itself.
        self._store.meter.end_checks()

        times_before = self._files.modified_times()
        try:
            while True:
                try:
                    result = search()
                    self._record_winner(winner_of(result))
                    return result
                except _NeedsBatching as need:
                    notice(need.batching.reason)
                    namespace = self._finder.new_namespace(need.batching)
                    self._use_namespace(namespace, change=None, is_quiet=True)
        except CapReached as reached:
            raise CapReached(
                f"{reached}; what was translated is kept, so rerun to finish"
            ) from None
        finally:
            # A file that changed during the search may be the system's output, not a new model.
            changed_files = differing_names(times_before, self._files.modified_times())
            self._namespace.unsettled = sorted(changed_files)
            if changed_files:
                self._cache.save_namespace(self._namespace)

    def decoder(
        self, tuning: Corpus, live: LiveSystem | None = None, workers: Workers | None = None
    ) -> Decoder:
        """Return a decoder of the session's system, or of `live`, a model fine-tuned from it.

        `tuning` is the text whose references the output should resemble.
        """
        decoder = Decoder(
            live or self.live,
            self._config,
            tuning,
            self._store,
            workers or self._workers,
            observer=self._probe_if_due,
            is_timed=self._is_timed,
        )
        self._decoders.append(decoder)
        return decoder

    @property
    def decoded_segments(self) -> int:
        """How many segments the session's decoders have had the system decode."""
        return sum(decoder.decoded_segments for decoder in self._decoders)

    @property
    def checks(self) -> Checks:
        """What validating the cache and probing have cost so far."""
        return Checks(
            repeated_segments=self._finder.decoded_segments,
            probed_segments=self._probed_segments,
            usage=self._store.meter.checks if self.live.system.is_metered else None,
        )

    @property
    def caveats(self) -> list[str]:
        """A caveat for the verdict if a paid service gave many empty replies, and else none."""
        # With a writable cache, the only results that stay uncached are the empty replies.
        counts = [len(empty_replies) for empty_replies in self._store.uncached.values()]
        if not self.live.system.is_metered or max(counts, default=0) < _OUTAGE_SEGMENTS:
            return []
        segments = pluralise(sum(counts), "segment")
        return [f"The service left {segments} empty; rerun to ask for them again."]

    def _warn_of_unstored_secrets(self) -> None:
        """Name the environment variables that must hold the secrets written out in the config.

        A run stores `{env:NAME}` in place of each. One that is in the environment already is
        skipped.
        """
        secrets = self.live.system.secrets_by_variable()
        unset = [
            variable for variable, secret in secrets.items() if secret not in os.environ.values()
        ]
        if unset:
            notice(
                "secrets in [system] are not stored;"
                f" to use the run without its config, set {join_words(unset)}"
            )

    def _own_namespace_key(self) -> str | None:
        """Return the key of the namespace that the run used before, or None for a new run."""
        if self._folder.basis:
            return self._folder.basis.edition
        if self._folder.has_results:  # a run of release 0.3 or earlier, which recorded no basis
            return self._finder.legacy_key
        return None

    def _use_namespace(
        self, namespace: Namespace, change: str | None, is_quiet: bool = False
    ) -> None:
        """Decode into this namespace from now on, and retire trials that used other translations.

        `change` says how the system differs from before, if that is known. With `is_quiet`, the
        user is not told that the search starts afresh.
        """
        self._namespace = namespace
        self.live = in_namespace(self._finder.live, namespace)
        self._cache.save_namespace(namespace)
        for corpus in self._corpora:
            if namespace.batching.documents and corpus.docs is None:
                notice(
                    f"the system needs whole documents, and {corpus.origin} has no ids,"
                    " so it is taken as one document"
                )

        basis = Basis(
            system=namespace.system,
            edition=namespace.key,
            recovered=self._retry_empty_replies(),
            batching=namespace.batching,
        )
        cause = self._why_trials_are_stale(basis, change)
        retired_trials = False
        if cause:
            retired_trials = self._studies.archive()  # renames the studies, if there are any

        if retired_trials and self._folder.has_results and not is_quiet:
            notice(f"{cause}, so the search starts afresh")
        elif change and self._folder.basis is None and not self._cache.settings(namespace.key):
            notice(
                f"the system is not the one whose translations are cached ({change}),"
                " so they are not used"
            )
        self._folder.record_basis(basis)

    def _why_trials_are_stale(self, basis: Basis, change: str | None) -> str | None:
        """Return why the run's earlier trials are not valid on a new basis, or None if they are."""
        previous = self._folder.basis
        # A run without a basis is new, or made its trials in the legacy namespace.
        if previous is None:
            previous = replace(basis, edition=self._finder.legacy_key, recovered=0)

        if previous.edition != basis.edition:
            is_same_system = previous.system in (basis.system, self.live.earlier_fingerprint)
            if is_same_system and not change:
                return "the cache has no translations with which to check the earlier trials"
            detail = change or "its files or its code have changed"
            return f"the system is not the one that was tuned: {detail}"
        if previous.recovered != basis.recovered:
            return "segments that got empty replies have translations now"
        return None

    def _retry_empty_replies(self) -> int:
        """Ask again for what came back empty in earlier commands. Return how many have answers."""
        if not self._cache.has_empty_replies():
            return 0
        decoder = self.decoder(self._corpora[0])
        answered = 0
        for values in self._possibly_cached_settings(self._namespace.key):
            for corpus in self._corpora:
                answered += decoder.retry_empty_replies(corpus, values, self._nbest)
        return answered

    def _possibly_cached_settings(self, namespace_key: str) -> list[Values]:
        """Return the settings in this run's search space that a namespace may hold.

        The last search's winner comes first, then the baseline, and then the others.
        """
        parameters = self.live.parameters
        settings = []
        last_winner = self._folder.last_found_params()
        if last_winner:
            settings.append(self._system_values(last_winner))
        settings += self._cache.settings(namespace_key)
        # Releases up to 0.3 did not list the settings in the cache.
        settings += map(self._system_values, self._earlier_trials)
        settings += single_choice_settings(parameters)
        in_space = [values for values in settings if is_in_search_space(values, parameters)]
        return in_order_of_checking(in_space, parameters)

    def _system_values(self, params: Values) -> Values:
        """Return the setting that the system gets for a trial's or a result's parameters.

        Names that are not the system's are dropped, and missing ones get the baseline's values.
        """
        values = self.live.parameters.baseline  # a new dictionary
        for name, value in params.items():
            # A sparse feature's weight is passed only if it differs from the baseline's.
            if name in values or self.live.system.sparse_weight(name) not in (None, value):
                values[name] = value
        return values

    def _record_winner(self, params: Values) -> None:
        """Mark the search's best setting in the cache, and probe it if that has not been done."""
        values = self._system_values(params)
        self._cache.record_setting(self._namespace.key, values, is_winner=True)
        self._probe_if_due(self._corpora[-1], values, {}, is_winner=True)

    def _probe_if_due(
        self, corpus: Corpus, values: Values, outputs: dict[int, str], is_winner: bool = False
    ) -> None:
        """Probe a setting that has just been decoded, if it may use context that others did not.

        `outputs` are its translations by row. Raise _NeedsBatching if the probe finds anything.
        """
        live = self.live
        if not live.needs_probing:
            return
        # Probes are on record for each text, and for each batching that they were free to choose.
        text_key = f"{corpus.digest} {live.may_need_documents} {live.may_need_blank_lines}"
        with self._probe_lock:
            first_outputs = self._first_outputs.setdefault(text_key, outputs)
            probed = self._namespace.probed.setdefault(text_key, [])
            if values in probed or not (is_winner or self._is_worth_probing(values, probed)):
                return

            # If this setting turns context on, that shows where its output differs from the first.
            hints = [
                row for row, output in outputs.items() if first_outputs.get(row, output) != output
            ]
            probe = ContextProbe(live, self._caller, values)
            batching = probe.batching_needed(corpus, hints, seed=len(probed))
            self._probed_segments += probe.decoded_segments
            if batching:
                raise _NeedsBatching(batching)
            probed.append(dict(values))
            self._cache.save_namespace(self._namespace)

    def _is_worth_probing(self, values: Values, probed: Sequence[Values]) -> bool:
        """Return whether a setting is one of the first, or has a choice that none `probed` had."""
        if len(probed) < _SETTINGS_ALWAYS_PROBED:
            return True
        has_room = len(probed) < _MAX_SETTINGS_PROBED
        return has_room and has_new_choice(values, probed, self.live.parameters)
