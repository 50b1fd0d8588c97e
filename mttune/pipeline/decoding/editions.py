"""Finding the cached translations that a system would still give, by its files and by decoding a few again."""

import secrets
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

from mttune.corpus.testset import Corpus
from mttune.params import Values
from mttune.pipeline.config.loading import LiveSystem
from mttune.pipeline.decoding.batching import Batching
from mttune.pipeline.decoding.cache import Cache, Edition
from mttune.pipeline.decoding.calls import Caller
from mttune.pipeline.decoding.named_files import NamedFiles, differing
from mttune.pipeline.decoding.recheck import Recheck
from mttune.pipeline.migration.fingerprints import (
    RunBeforeEditions,
    earlier_parameters,
    key_before_editions,
)
from mttune.support.messages import counted, notice

_MOST_EDITIONS_CHECKED = 4  # by decoding, which a service charges for
_MOST_EDITIONS_FOR_ONE_TEXT = (
    16  # the latest. Each text that shares nothing with earlier ones has its own
)


@dataclass
class EditionFinder:
    """Checks the editions of one system in turn, and keeps an account of what that took."""

    live: LiveSystem
    cache: Cache
    is_shared: bool  # the cache is not the run's own
    caller: Caller
    files: NamedFiles
    corpora: Sequence[Corpus]
    nbest: bool
    settings_of: Callable[
        [str], list[Values]
    ]  # an edition's key, to the settings that may be cached in it
    earlier_run: RunBeforeEditions = field(default_factory=RunBeforeEditions)
    # Whether to look further when a file has changed. If not, the edition is passed over, which suits a single decode.
    checks_widely: bool = True
    decoded_segments: int = 0
    change: str | None = None  # how the system differs from the first edition that did not agree
    _editions_checked: int = 0
    _written: set[str] = field(default_factory=set)  # files that the system wrote during the checks

    def find(self, own_key: str | None) -> Edition:
        """Return the edition that the system still agrees with, or else a new and empty one.

        `own_key` is that of the edition which the run rests on. It is tried first.
        """
        return self.find_stored(own_key) or self.new_edition(self.live.batching)

    def find_stored(self, own_key: str | None) -> Edition | None:
        """Return the edition that the system still agrees with, as it is to be recorded now."""
        for edition in self.candidates(own_key):
            batching = edition.batching
            if self.live.batching != Batching():  # declared, or known from the program's name
                batching = self.live.batching
            if self.live.allows(batching) and self._agrees(edition, batching):
                return replace(
                    edition,
                    system=self.live.fingerprint,
                    directory=self._directory,
                    batching=batching,
                    files=self.files.digests(),
                    unsettled=[],
                    parameters=_keyed_parameters(self.live, edition),
                )
        return None

    def new_edition(self, batching: Batching) -> Edition:
        return Edition(
            secrets.token_hex(6),
            self.live.fingerprint,
            self._directory,
            batching,
            self.files.digests(),
            parameters=list(self.live.system.tunable()),
            has_earlier_keys=False,
        )

    @cached_property
    def key_before_editions(self) -> str:
        live = self.live
        return key_before_editions(
            live.system, live.earlier_fingerprint, self.is_shared, self.earlier_run.code_digest
        )

    @property
    def _directory(self) -> str:
        directory = self.live.system.working_directory
        return "" if directory is None else str(Path(directory).resolve())

    @cached_property
    def _stored(self) -> list[Edition]:
        return self.cache.editions(self.live.fingerprint, self.live.earlier_fingerprint)

    def candidates(self, own_key: str | None) -> list[Edition]:
        """Return the run's own edition, the system's others, and the translations from before there were editions."""
        own = [edition for edition in self._stored if edition.key == own_key]
        # In a shared cache, `./decode.sh` need not be the same program in every folder.
        others = [
            edition
            for edition in self._stored
            if edition.key != own_key
            and (edition.directory == self._directory or not self.is_shared)
        ]
        if not self.checks_widely:
            others = others[:_MOST_EDITIONS_FOR_ONE_TEXT]
        old_key = self.key_before_editions
        if any(edition.key == old_key for edition in self._stored):
            return own + others
        old_batching = Batching(documents=self.live.batching.documents)
        old = Edition(old_key, self.live.fingerprint, self._directory, old_batching)
        return [old, *others] if own_key == old_key else [*own, *others, old]

    def _agrees(self, edition: Edition, batching: Batching) -> bool:
        """Return whether the system, called with this batching, would give the edition's translations."""
        is_rebatched = batching != edition.batching
        if not (is_rebatched or self._changed_files(edition)) and self._needs_no_check(edition):
            return True
        if self._editions_checked >= _MOST_EDITIONS_CHECKED:
            return False
        # Only after a check is it known which files the system writes.
        if self._editions_checked and self._replaced_models(edition):
            return False
        live = in_edition(self.live, replace(edition, batching=batching))
        recheck = Recheck(live, self.cache, self.caller, self.corpora, self.nbest)
        if not recheck.find_witnesses(self.settings_of(edition.key)):
            return False
        self._editions_checked += 1
        before = self.files.modified_times()
        recheck.run_routine()
        self._written |= differing(before, self.files.modified_times())
        # A new checkpoint may show in only a few segments, so no sample can vouch for it.
        replaced = self._replaced_models(edition)
        changed = self._changed_files(edition)
        is_in_doubt = is_rebatched or bool(changed)
        is_passed_over = is_in_doubt and not self.checks_widely
        agrees = False
        if not replaced and not is_passed_over:
            agrees = recheck.agrees(widely=is_in_doubt)
        self.decoded_segments += recheck.decoded_segments
        if agrees and any(map(self.files.is_script, changed)):
            compared = counted(recheck.decoded_segments, "segment")
            notice(
                f"the system's script has changed, but a check of {compared} agrees, so earlier work is kept"
            )
        if not agrees and self.change is None:
            blamed = sorted(changed) if is_passed_over and not replaced else replaced
            self.change = _describe_change(blamed, is_rebatched)
        return agrees

    def _needs_no_check(self, edition: Edition) -> bool:
        """Return whether the edition is still empty, or the config's `version` vouches for it."""
        if edition.files is None:
            return self.live.has_version and not self._stored
        return self.live.has_version or not self.cache.settings(edition.key)

    def _changed_files(self, edition: Edition) -> set[str]:
        """Return the files that are not as they were, apart from those that the system writes."""
        if edition.files is None:
            times = self.files.modified_times()
            scripts = set(filter(self.files.is_script, times))
            return self.earlier_run.changed_files(self.live.system, scripts, times) - self._written
        now = self.files.digests()
        changed = differing(edition.files, now) - self._written
        # A folder that gets a new file with each call holds output.
        output_folders = {Path(name).parent for name in self._written} - {Path()}
        is_in_both = edition.files.keys() & now.keys()
        return {
            name
            for name in changed
            if name in is_in_both or Path(name).parent not in output_folders
        }

    def _replaced_models(self, edition: Edition) -> list[str]:
        """Return the changed files that the system surely reads as data."""
        if edition.files is None:
            return []
        is_in_both = edition.files.keys() & self.files.modified_times().keys()
        changed = (self._changed_files(edition) & is_in_both) - set(edition.unsettled)
        return sorted(name for name in changed if not self.files.is_script(name))


def in_edition(live: LiveSystem, edition: Edition) -> LiveSystem:
    """Return a system, as it was loaded, with the keys and the batching of an edition."""
    keyed = _keyed_parameters(live, edition)
    fields = live.system.declared()
    newer = [name for name in live.system.tunable() if name in fields and name not in keyed]
    return replace(
        live,
        fingerprint=live.earlier_fingerprint if edition.has_earlier_keys else live.fingerprint,
        batching=edition.batching,
        edition=edition.key,
        newer_defaults={name: fields[name].default for name in newer},
        has_earlier_keys=edition.has_earlier_keys,
    )


def _keyed_parameters(live: LiveSystem, edition: Edition) -> list[str]:
    return earlier_parameters(live.system) if edition.parameters is None else edition.parameters


def _describe_change(changed_files: list[str], is_rebatched: bool) -> str:
    if changed_files:
        return f"{changed_files[0]} has changed"
    if is_rebatched:
        return "its segments are now kept apart, which changes its output"
    return "it no longer translates as it did"
