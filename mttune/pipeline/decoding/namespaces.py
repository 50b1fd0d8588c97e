"""Cache invalidation: finding the namespace whose translations a system would still give.

A *namespace* holds the cached translations that a system made while it behaved in one way. One
config has several once its checkpoint or its code has changed. A namespace is checked by comparing
the hashes of the system's files with those on record, and by *revalidation*: decoding a few cached
segments again (`revalidation.py`). If none is valid, the system starts a new, empty namespace.

Releases up to 0.3 cached each system under one key, and recorded no hashes. Their translations are
treated as the *legacy* namespace, whose `files` is None.

Revalidation begins with a *spot check* of a few segments. A *wide check* compares far more. The
*batching* is how segments are grouped into calls, and a *fingerprint* is a hash of a system's
settings. A namespace's `unsettled` files changed during a run, and so may be the system's output. A
`LegacyRun` is what a run folder of those early releases reveals about the system's files.
"""

import secrets
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

from mttune.corpus.testset import Corpus
from mttune.params import Values
from mttune.pipeline.config.loading import LiveSystem
from mttune.pipeline.decoding.batching import Batching
from mttune.pipeline.decoding.cache import Cache, Namespace
from mttune.pipeline.decoding.calls import Caller
from mttune.pipeline.decoding.named_files import NamedFiles, differing_names
from mttune.pipeline.decoding.revalidation import Revalidation
from mttune.pipeline.migration.fingerprints import (
    LegacyRun,
    earlier_parameters,
    legacy_namespace_key,
)
from mttune.support.messages import notice, pluralise

# The most namespaces that are checked by decoding, which a service charges for.
_MAX_REVALIDATIONS = 4
# How many recent namespaces are considered for a single decode. There can be many, since each text
# that shares no segment with earlier ones gets its own.
_MAX_CANDIDATES_FOR_ONE_TEXT = 16
_KEY_BYTES = 6  # of randomness in a new namespace's key


@dataclass
class NamespaceFinder:
    """Checks the namespaces of one system in turn, and counts the segments that this decodes."""

    live: LiveSystem  # as it was loaded from the config, in no namespace yet
    cache: Cache
    is_shared: bool  # the config names the cache, so other runs may use it too
    caller: Caller
    files: NamedFiles
    corpora: Sequence[Corpus]  # the texts whose cached segments may be decoded again
    nbest: bool  # whether n-best lists are compared, rather than translations
    # Given a namespace's key, returns the parameter settings that may be cached in it.
    settings_of: Callable[[str], list[Values]]
    legacy_run: LegacyRun = field(default_factory=LegacyRun)
    # Whether to compare many segments when a file or the batching has changed. If not, such a
    # namespace is skipped, which suits a single decode.
    allows_wide_check: bool = True

    decoded_segments: int = 0
    # For messages: how the system differs from the first namespace that failed revalidation.
    change: str | None = None
    _revalidations: int = 0
    # The names of the files that the system wrote to while it was being checked.
    _written_files: set[str] = field(default_factory=set)

    def find_or_create(self, own_key: str | None) -> Namespace:
        """Return a namespace that is still valid, or else a new and empty one.

        `own_key` names the namespace that the run used before, which is tried first.
        """
        return self.find_valid(own_key) or self.new_namespace(self.live.batching)

    def find_valid(self, own_key: str | None) -> Namespace | None:
        """Return the first valid namespace, with its record brought up to date but not saved.

        Return None if there is none. `own_key` is as for `find_or_create`.
        """
        for namespace in self.candidates(own_key):
            batching = namespace.batching
            if self.live.batching != Batching():  # declared, or known from the program's name
                batching = self.live.batching
            if self.live.allows(batching) and self._is_valid(namespace, batching):
                return replace(
                    namespace,
                    system=self.live.fingerprint,
                    directory=self._directory,
                    batching=batching,
                    files=self.files.digests(),
                    unsettled=[],
                    parameters=_keyed_parameters(self.live, namespace),
                )
        return None

    def new_namespace(self, batching: Batching) -> Namespace:
        """Return an empty namespace for the system as it is now. The caller saves it."""
        return Namespace(
            key=secrets.token_hex(_KEY_BYTES),
            system=self.live.fingerprint,
            directory=self._directory,
            batching=batching,
            files=self.files.digests(),
            parameters=list(self.live.system.tunable()),
            has_earlier_keys=False,
        )

    @cached_property
    def legacy_key(self) -> str:
        """The key under which releases up to 0.3 would have cached this system."""
        return legacy_namespace_key(
            self.live.system,
            self.live.earlier_fingerprint,
            self.is_shared,
            self.legacy_run.code_digest,
        )

    @property
    def _directory(self) -> str:
        """The absolute path of the system's working directory, or "" if it has none."""
        directory = self.live.system.working_directory
        return "" if directory is None else str(Path(directory).resolve())

    @cached_property
    def _stored_namespaces(self) -> list[Namespace]:
        """The cache's namespaces for this system, the most recently used first."""
        return self.cache.namespaces(self.live.fingerprint, self.live.earlier_fingerprint)

    def candidates(self, own_key: str | None) -> list[Namespace]:
        """Return the namespaces to check, in order: the run's own, the others, the legacy one."""
        own = []
        others = []
        for namespace in self._stored_namespaces:
            if namespace.key == own_key:
                own.append(namespace)
            # In a shared cache, `./decode.sh` need not be the same program in every folder.
            elif namespace.directory == self._directory or not self.is_shared:
                others.append(namespace)
        if not self.allows_wide_check:
            others = others[:_MAX_CANDIDATES_FOR_ONE_TEXT]

        legacy_key = self.legacy_key
        if any(namespace.key == legacy_key for namespace in self._stored_namespaces):
            return own + others  # the legacy namespace has been given a record already
        legacy = Namespace(
            key=legacy_key,
            system=self.live.fingerprint,
            directory=self._directory,
            batching=Batching(documents=self.live.batching.documents),
        )
        if own_key == legacy_key:
            return [legacy, *others]
        return [*own, *others, legacy]

    def _is_valid(self, namespace: Namespace, batching: Batching) -> bool:
        """Return whether the system, with this batching, would give the cached translations."""
        is_rebatched = batching != namespace.batching
        looks_unchanged = not is_rebatched and not self._changed_files(namespace)
        if looks_unchanged and self._needs_no_revalidation(namespace):
            return True
        if self._revalidations >= _MAX_REVALIDATIONS:
            return False
        # Only after a first revalidation is it known which changed files are the system's output.
        if self._revalidations and self._changed_model_files(namespace):
            return False

        live = in_namespace(self.live, replace(namespace, batching=batching))
        revalidation = Revalidation(live, self.cache, self.caller, self.corpora, self.nbest)
        # If none of these segments is cached, there is nothing to compare.
        if not revalidation.choose_settings(self.settings_of(namespace.key)):
            return False
        self._revalidations += 1
        return self._revalidate(namespace, revalidation, is_rebatched)

    def _revalidate(
        self, namespace: Namespace, revalidation: Revalidation, is_rebatched: bool
    ) -> bool:
        """Decode cached segments again, and return whether the namespace is still valid.

        If it is the first namespace to fail, the reason is kept in `change`. `is_rebatched` says
        that the system's batching differs from the namespace's.
        """
        times_before = self.files.modified_times()
        revalidation.run_spot_check()
        self._written_files |= differing_names(times_before, self.files.modified_times())

        changed_models = self._changed_model_files(namespace)
        changed_files = self._changed_files(namespace)
        needs_wide_check = is_rebatched or bool(changed_files)
        blamed_files: list[str] = []
        if changed_models:
            # A new checkpoint may show in only a few segments, so no sample can rule it out.
            is_valid = False
            blamed_files = changed_models
        elif needs_wide_check and not self.allows_wide_check:
            is_valid = False
            blamed_files = sorted(changed_files)
        else:
            is_valid = revalidation.is_unchanged(wide=needs_wide_check)
        self.decoded_segments += revalidation.decoded_segments

        if is_valid and any(map(self.files.is_script, changed_files)):
            compared = pluralise(revalidation.decoded_segments, "segment")
            notice(
                f"the system's script has changed, but its output is unchanged on {compared},"
                " so earlier work is kept"
            )
        if not is_valid and self.change is None:
            self.change = _describe_change(blamed_files, is_rebatched)
        return is_valid

    def _needs_no_revalidation(self, namespace: Namespace) -> bool:
        """Return whether the namespace is still empty, or the user tracks changes with `version`.

        A `version` in the config covers the legacy namespace only if the system has no other.
        """
        if namespace.files is None:
            return self.live.has_version and not self._stored_namespaces
        return self.live.has_version or not self.cache.settings(namespace.key)

    def _changed_files(self, namespace: Namespace) -> set[str]:
        """Return the files that differ from the namespace's record, except the system's output."""
        if namespace.files is None:
            times = self.files.modified_times()
            scripts = set(filter(self.files.is_script, times))
            changed = self.legacy_run.changed_files(self.live.system, scripts, times)
            return changed - self._written_files

        digests = self.files.digests()
        changed = differing_names(namespace.files, digests) - self._written_files
        # Files that appear or vanish in a folder that the system writes to are output too.
        output_folders = {Path(name).parent for name in self._written_files} - {Path()}
        still_present = namespace.files.keys() & digests.keys()
        return {
            name
            for name in changed
            if name in still_present or Path(name).parent not in output_folders
        }

    def _changed_model_files(self, namespace: Namespace) -> list[str]:
        """Return the files with new content that are neither scripts nor possibly output."""
        if namespace.files is None:
            return []
        still_present = namespace.files.keys() & self.files.modified_times().keys()
        possibly_output = set(namespace.unsettled)
        changed = (self._changed_files(namespace) & still_present) - possibly_output
        return sorted(name for name in changed if not self.files.is_script(name))


def in_namespace(live: LiveSystem, namespace: Namespace) -> LiveSystem:
    """Return a copy of a newly loaded system that uses a namespace's cache keys and batching.

    Parameters that its class has gained since the namespace was created are noted with their
    defaults, at which they are left out of the keys.
    """
    keyed = _keyed_parameters(live, namespace)
    fields = live.system.declared()
    added = [name for name in live.system.tunable() if name in fields and name not in keyed]
    return replace(
        live,
        fingerprint=live.earlier_fingerprint if namespace.has_earlier_keys else live.fingerprint,
        batching=namespace.batching,
        namespace=namespace.key,
        added_parameter_defaults={name: fields[name].default for name in added},
        has_earlier_keys=namespace.has_earlier_keys,
    )


def _keyed_parameters(live: LiveSystem, namespace: Namespace) -> list[str]:
    """Return the tunable fields that are in the namespace's keys even at their defaults."""
    # Earlier releases did not record them.
    if namespace.parameters is None:
        return earlier_parameters(live.system)
    return namespace.parameters


def _describe_change(changed_files: list[str], is_rebatched: bool) -> str:
    """Return a clause that tells the user why the cached translations are no longer valid."""
    if changed_files:
        return f"{changed_files[0]} has changed"
    if is_rebatched:
        return "its segments are now batched differently, which changes its output"
    return "it no longer translates as it did"
