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
    """The keys that a new test set adds, removes and rewords."""

    added: list[str]
    removed: list[str]
    reworded: list[str]

    @classmethod
    def between(cls, old: list[Message], new: list[Message]) -> Self:
        """Compare two test sets. A source counts as reworded only if both have one."""
        old_sources = dict(old)
        new_sources = dict(new)
        reworded = [
            key
            for key, source in new
            if source is not None and old_sources.get(key) not in (None, source)
        ]
        return cls(
            added=[key for key in new_sources if key not in old_sources],
            removed=[key for key in old_sources if key not in new_sources],
            reworded=reworded,
        )

    def __bool__(self) -> bool:
        return bool(self.added or self.removed or self.reworded)

    def __str__(self) -> str:
        """Return words such as "1 key added: 'save'; 2 keys removed: 'open' and 'quit'"."""
        keys_by_change = {"added": self.added, "removed": self.removed, "reworded": self.reworded}
        return "; ".join(
            f"{pluralise(len(keys), 'key')} {change}: {list_keys(keys)}"
            for change, keys in keys_by_change.items()
            if keys
        )
