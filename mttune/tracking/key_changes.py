"""How a test set of locale files differs from the stored one, message by message.

A segment of such a test set is known by its key and its source. If a key's source is reworded, its
earlier translations no longer belong to it, so it counts as another segment.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

from mttune.corpus.message_keys import list_keys
from mttune.support.messages import pluralise


class Message(NamedTuple):
    """A segment of a test set of locale files."""

    key: str
    source: str | None  # None if the test set has no sources


@dataclass(frozen=True)
class KeyChanges:
    """The keys that a new test set adds, removes and rewords, or starts or stops scoring."""

    added: list[str]
    removed: list[str]
    reworded: list[str]
    now_scored: list[str]
    now_unscored: list[str]

    @classmethod
    def between(
        cls, old: list[Message], new: list[Message], old_unscored: set[str], new_unscored: set[str]
    ) -> Self:
        """Compare two test sets, given their messages and the keys of the unscored ones.

        A source counts as reworded only if both have one.
        """
        old_sources = dict(old)
        new_sources = dict(new)
        reworded = [
            key
            for key, source in new
            if source is not None and old_sources.get(key) not in (None, source)
        ]
        kept = [key for key in new_sources if key in old_sources]
        now_scored = old_unscored - new_unscored
        now_unscored = new_unscored - old_unscored
        return cls(
            added=[key for key in new_sources if key not in old_sources],
            removed=[key for key in old_sources if key not in new_sources],
            reworded=reworded,
            now_scored=[key for key in kept if key in now_scored],
            now_unscored=[key for key in kept if key in now_unscored],
        )

    def __bool__(self) -> bool:
        return any(vars(self).values())

    def __str__(self) -> str:
        """Return words such as "1 key added: 'save'; 2 keys removed: 'open' and 'quit'"."""
        keys_by_change = {
            "added": self.added,
            "removed": self.removed,
            "reworded": self.reworded,
            "now scored": self.now_scored,
            "no longer scored": self.now_unscored,
        }
        return "; ".join(
            f"{pluralise(len(keys), 'key')} {change}: {list_keys(keys)}"
            for change, keys in keys_by_change.items()
            if keys
        )
