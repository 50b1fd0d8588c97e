"""Which learned corrections a run makes. The policy is stored with the run, and only evidence changes it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from enum import StrEnum
from typing import Any, Self

from mttune.corrections.draft import Settings

# For text that is corrected a segment at a time, with each post-edit learned from before the next.
LIVE = Settings(passes=1, threshold=0.25, memory=True, min_chance=0.3)
# For a whole job: as a rule, and where the gain is within the noise.
JOB = Settings(passes=1, threshold=0.2, memory=True, min_chance=0.3)
SUREST = Settings(passes=1, threshold=0.2, memory=True, min_chance=0.5)

# A sequential sign test, which may be looked at after every post-edit. It bets this share of its
# wealth that a correction helps. If corrections help no more often than they hurt, the wealth
# reaches the goal at most once in 20 runs (Ville's inequality).
_STAKE = 0.4
_GOAL = 20


class Live(StrEnum):
    """Where the live setting is used, which suits post-edits that are fed back one by one."""

    OFF = "off"  # the evidence was against it
    READY = "ready"  # for single segments, as soon as a post-edit is fed back
    SEGMENTS = "segments"  # for single segments, but not for whole jobs
    EVERYWHERE = "everywhere"  # also for whole jobs, if they have no setting of their own


@dataclass(frozen=True)
class Rule:
    """How one call corrects its text."""

    settings: Settings
    as_job: bool  # use the probabilities that were fitted to whole jobs
    only_spacing: bool = False


@dataclass(frozen=True)
class Policy:
    """What the last verdict deployed, and what the post-edits since then have shown."""

    settings: Settings = field(default_factory=Settings)  # for whole jobs
    live: Live = Live.READY
    follows_spacing: bool = False  # even with no other change, since metrics do not see spacing
    judged: int = 0  # how many post-edits the verdict rests on; any more were fed back since
    rejected_at: int | None = None  # how many there were when a test set rejected the corrections
    overturned: bool = False  # by the post-edits that came after those
    # How many of the segments that were fed back the live setting would have helped, and hurt.
    helped: int = 0
    hurt: int = 0

    def rule(self, whole_job: bool) -> Rule:
        """Return the rule for a whole job, or for segments whose post-edits will be fed back."""
        if whole_job:
            is_live = self.live is Live.EVERYWHERE and not self.settings.passes
        else:
            is_live = self.live in (Live.SEGMENTS, Live.EVERYWHERE)

        if is_live:
            return Rule(LIVE, as_job=False)
        if self.follows_spacing and not self.settings.passes:
            return Rule(SUREST, as_job=True, only_spacing=True)
        return Rule(self.settings, as_job=True)

    @property
    def is_on_probation(self) -> bool:
        """Whether the live setting is withheld from some text until new post-edits show that it helps."""
        if self.live is Live.EVERYWHERE:
            return False
        return self.live is Live.OFF or not self.settings.passes

    def with_feedback(self) -> Self:
        """Return the policy for a run whose post-edits have begun to come back."""
        if self.live is not Live.READY:
            return self
        has_verdict = self.judged > 0
        return replace(self, live=Live.SEGMENTS if has_verdict else Live.EVERYWHERE)

    def with_evidence(self, gains: Sequence[float]) -> Self:
        """Return the policy after new segments, given what the live setting would have gained on each."""
        helped = self.helped
        hurt = self.hurt
        for gain in gains:
            if gain > 0:
                helped += 1
            elif gain < 0:
                hurt += 1
            log_wealth = helped * math.log1p(_STAKE) + hurt * math.log1p(-_STAKE)
            if log_wealth >= math.log(_GOAL):
                return replace(
                    self,
                    live=Live.EVERYWHERE,
                    overturned=self.rejected_at is not None,
                    helped=helped,
                    hurt=hurt,
                )
        return replace(self, helped=helped, hurt=hurt)

    def without_job_settings(self) -> Self:
        """Return the policy of a run that had too little held-out text to show a gain."""
        return replace(self, settings=Settings())

    def rejected(self, by_test_set: bool) -> Self:
        """Return the policy of a run whose corrections held-out text rejected."""
        policy = replace(self, settings=Settings(), live=Live.OFF)
        return replace(policy, rejected_at=self.judged, overturned=False) if by_test_set else policy

    def as_stored(self) -> dict[str, Any]:
        return asdict(self) | {"live": self.live.value}

    @classmethod
    def from_stored(cls, stored: Mapping[str, Any]) -> Self:
        return cls(
            settings=Settings(**stored["settings"]),
            live=Live(stored["live"]),
            follows_spacing=stored["follows_spacing"],
            judged=stored["judged"],
            rejected_at=stored["rejected_at"],
            overturned=stored["overturned"],
            helped=stored["helped"],
            hurt=stored["hurt"],
        )
