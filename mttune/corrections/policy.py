"""The policy: which of the learner's proposed changes a run makes. It is stored with the run.

There are two ways to use corrections, each with its own settings:

- A *job* is corrected whole, before any of it is post-edited. The *verdict*, which is the last
  evaluation on held-out text, chooses the settings for jobs.
- *Live* text is corrected a segment at a time, and each post-edit is *fed back* before the next
  segment comes. It has the fixed `LIVE_SETTINGS`.

Where the verdict withholds the live settings, they are on *probation*: they are tried unseen on
each new post-edit, and are put to use once a sequential test shows that they help.

A *run* is a stored result of tuning. In a `CorrectionSettings`, `passes` is 1 if learned changes
are made and 0 if not. A change needs an expected saving of over `threshold` words of typing, and a
probability of `min_chance`. `memory` lets a segment get its own earlier post-edit again. The
default settings make no change.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from enum import StrEnum
from typing import Any, Self

from mttune.corrections.draft import CorrectionSettings

LIVE_SETTINGS = CorrectionSettings(passes=1, threshold=0.25, memory=True, min_chance=0.3)
# For jobs: the usual settings, and those for a gain that is within the noise.
JOB_SETTINGS = CorrectionSettings(passes=1, threshold=0.2, memory=True, min_chance=0.3)
CAUTIOUS_SETTINGS = CorrectionSettings(passes=1, threshold=0.2, memory=True, min_chance=0.5)

# Probation is a sequential sign test by betting, which stays valid if it is checked after every
# post-edit. The wealth starts at 1, and this share of it is staked on each correction helping. If
# they help no more often than they hurt, it reaches the goal in at most 1 run in 20 (Ville's
# inequality).
_STAKE = 0.4
_WEALTH_GOAL = 20


class LiveScope(StrEnum):
    """Where the live settings are used."""

    OFF = "off"  # nowhere, since the evidence was against them
    READY = "ready"  # nowhere yet, but as soon as a post-edit is fed back
    SEGMENTS = "segments"  # for single segments, but not for whole jobs
    EVERYWHERE = "everywhere"  # also for whole jobs, if those have no settings of their own


@dataclass(frozen=True)
class CorrectionMode:
    """How one call corrects its text."""

    settings: CorrectionSettings
    as_job: bool  # use the probabilities that were fitted to whole jobs
    only_spacing: bool = False  # make only changes of white space


@dataclass(frozen=True)
class Policy:
    """What the last verdict deployed, and what the post-edits since then have shown.

    A run stores the fields under these names.
    """

    # The settings for jobs. The default changes nothing.
    settings: CorrectionSettings = field(default_factory=CorrectionSettings)
    live: LiveScope = LiveScope.READY
    # Correct spacing even if no other change is made, since the verdict's metrics do not see it.
    follows_spacing: bool = False
    judged: int = 0  # how many post-edits the verdict rests on; any more were fed back since
    rejected_at: int | None = None  # how many there were when a test set rejected the corrections
    overturned: bool = False  # later post-edits have overturned that rejection
    # On probation: how many segments the live settings would have improved, and made worse.
    helped: int = 0
    hurt: int = 0

    def mode(self, whole_job: bool) -> CorrectionMode:
        """Return how to correct a whole job, or else segments whose post-edits will be fed back.

        The live settings are used where `live` allows them. Otherwise the job settings are, and if
        those make no change, spacing alone may still be corrected.
        """
        has_job_settings = bool(self.settings.passes)
        if whole_job:
            is_live = self.live is LiveScope.EVERYWHERE and not has_job_settings
        else:
            is_live = self.live in (LiveScope.SEGMENTS, LiveScope.EVERYWHERE)

        if is_live:
            return CorrectionMode(LIVE_SETTINGS, as_job=False)
        if self.follows_spacing and not has_job_settings:
            return CorrectionMode(CAUTIOUS_SETTINGS, as_job=True, only_spacing=True)
        return CorrectionMode(self.settings, as_job=True)

    @property
    def is_on_probation(self) -> bool:
        """Whether the live settings are withheld from some text until they are shown to help.

        Unless they are used everywhere already, that is so if they were turned off, or if jobs have
        no settings of their own.
        """
        if self.live is LiveScope.EVERYWHERE:
            return False
        has_job_settings = bool(self.settings.passes)
        return self.live is LiveScope.OFF or not has_job_settings

    def with_feedback(self) -> Self:
        """Return the policy once post-edits are being fed back, which turns READY live use on.

        After a verdict, they are turned on only for single segments, since the verdict decides
        about jobs. Without one, they are turned on everywhere.
        """
        if self.live is not LiveScope.READY:
            return self
        has_verdict = self.judged > 0
        return replace(self, live=LiveScope.SEGMENTS if has_verdict else LiveScope.EVERYWHERE)

    def with_evidence(self, gains: Sequence[float]) -> Self:
        """Return the policy after some more steps of the probation's sign test.

        `gains` says how much the live settings would have saved on each new segment. As soon as the
        test is passed, they are turned on everywhere. Only a gain's sign counts. Passing the test
        also overturns any rejection by a test set.
        """
        helped = self.helped
        hurt = self.hurt
        for gain in gains:
            if gain > 0:
                helped += 1
            elif gain < 0:
                hurt += 1
            log_wealth = helped * math.log1p(_STAKE) + hurt * math.log1p(-_STAKE)
            if log_wealth >= math.log(_WEALTH_GOAL):
                was_rejected = self.rejected_at is not None
                return replace(
                    self,
                    live=LiveScope.EVERYWHERE,
                    overturned=was_rejected,
                    helped=helped,
                    hurt=hurt,
                )
        return replace(self, helped=helped, hurt=hurt)

    def without_job_settings(self) -> Self:
        """Return the policy with no changes for jobs, as when there is too little text to judge."""
        return replace(self, settings=CorrectionSettings())

    def after_rejection(self, by_test_set: bool) -> Self:
        """Return the policy with all corrections off, since held-out text rejected them.

        A rejection by a test set is also recorded, so that only later post-edits can overturn it.
        `by_test_set` is False if other held-out text than a test set rejected them.
        """
        policy = replace(self, settings=CorrectionSettings(), live=LiveScope.OFF)
        if by_test_set:
            return replace(policy, rejected_at=self.judged, overturned=False)
        return policy

    def as_stored(self) -> dict[str, Any]:
        """Return the fields as plain data, for JSON."""
        return asdict(self) | {"live": self.live.value}

    @classmethod
    def from_stored(cls, stored: Mapping[str, Any]) -> Self:
        """Return the policy for data that `as_stored` gave. Other keys are ignored."""
        return cls(
            settings=CorrectionSettings(**stored["settings"]),
            live=LiveScope(stored["live"]),
            follows_spacing=stored["follows_spacing"],
            judged=stored["judged"],
            rejected_at=stored["rejected_at"],
            overturned=stored["overturned"],
            helped=stored["helped"],
            hurt=stored["hurt"],
        )
