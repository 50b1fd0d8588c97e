"""Carrying a suite's history over to a test set of locale files whose messages have changed.

Each earlier version's output is put into the rows of the new test set. It *lacks* the rows whose
key is new or whose source was reworded. Those hold an empty text, which no score or test may use.
Its translations of messages that left the test set are *retired*: they stay in the history, and
return to the output if their message does.

A test set is a dictionary of "parts", which `suite.py` describes.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from mttune.errors import InputError
from mttune.support.messages import notice
from mttune.tracking.key_changes import KeyChanges, Message
from mttune.tracking.store import CarriedOutput, RetiredTranslation, transaction
from mttune.tracking.stored_versions import HistoryChanged
from mttune.tracking.suite import Suite
from mttune.tracking.suite_index import SuiteIndex

# The parts that have an entry for each segment, and the option that gives each.
_OPTION_OF_PART = {"references": "-r", "sources": "-s", "docs": "--docs", "domains": "--domains"}


@dataclass(frozen=True)
class CarryOver:
    """A change of a suite's messages, with the earlier outputs as they are to be stored."""

    changes: KeyChanges
    suite: Suite  # with the new test set
    outputs: dict[str, CarriedOutput]  # by version name

    def applied_to(self, index: SuiteIndex) -> SuiteIndex:
        """Return the index as it will be once these outputs are stored."""
        digests = {name: output.digest for name, output in self.outputs.items()}
        lacking_rows = {name: output.lacking_rows for name, output in self.outputs.items()}
        return replace(index, digests={**index.digests, **digests}, lacking_rows=lacking_rows)

    def notify(self) -> None:
        """Tell the user what changed, and what that means for the earlier versions."""
        message = f"suite {self.suite.name!r}: carried the history over by key ({self.changes})."
        if self.changes.added or self.changes.reworded:
            message += " Any QA error in a message that the baseline never translated is new."
        if self.changes.removed or self.changes.reworded:
            message += " Translations of the old messages are kept; `track export` writes them."
        notice(message)


def plan_carry_over(
    index: SuiteIndex, parts: Mapping[str, Any], new_version: str, is_allowed: bool
) -> CarryOver | None:
    """Work out what these parts of a test set do to a suite of locale files. Nothing is stored.

    Return None if its messages stay the same, or if either test set has no keys. Raise InputError
    if they change and that is not allowed, or if the history cannot be carried over.
    """
    old_suite = index.suite
    old_messages = old_suite.messages
    if old_messages is None or not ("references" in parts or "sources" in parts):
        return None
    given = Suite(old_suite.name, parts)
    if given.messages is None:
        return None
    changes = KeyChanges.between(
        old_messages, given.messages, set(old_suite.unscored_keys), set(given.unscored_keys)
    )
    if not changes:
        return None

    keys = given.corpus.keys or []  # of the scored messages
    parts_by_segment = _parts_not_given(old_suite, parts, keys, changes)
    suite_name = f"suite {old_suite.name!r}"
    if not is_allowed:
        raise InputError(
            f"this would change the messages of {suite_name} ({changes});"
            " pass --update-test-set to carry its history over by key"
        )
    parts_by_segment |= {name: parts[name] for name in _OPTION_OF_PART if name in parts}
    suite = replace(old_suite, test_set={**old_suite.test_set, **parts_by_segment})
    suite = suite.with_parts(parts, allow_changes=True)

    outputs = _carry_outputs(index, suite.messages or [], new_version)
    lacking_rows = {row for output in outputs.values() for row in output.lacking_rows}
    if lacking_rows.issuperset(range(len(keys))):
        raise InputError(
            f"{suite_name} would have no message left that all its versions have translated"
            f" ({changes}); start another suite (--suite NAME)"
        )
    return CarryOver(changes, suite, outputs)


def _parts_not_given(
    suite: Suite, parts: Mapping[str, Any], keys: Sequence[str], changes: KeyChanges
) -> dict[str, Any]:
    """Return the stored parts that were not given again, with an entry for each of the new keys.

    Raise InputError if such a part has nothing for some key.
    """
    kept_parts = {}
    for name, option in _OPTION_OF_PART.items():
        if name in parts or name not in suite.test_set:
            continue
        if name == "sources":
            entry_of_key = dict(suite.messages or ())  # the unscored messages have one too
        else:
            entry_of_key = dict(zip(suite.corpus.keys or (), suite.test_set[name], strict=True))
        is_outdated = name == "references" and bool(changes.reworded)
        if is_outdated or any(key not in entry_of_key for key in keys):
            raise InputError(
                f"the {name} of suite {suite.name!r} do not cover its new messages ({changes});"
                f" give them too, with {option} and --update-test-set"
            )
        kept_parts[name] = [entry_of_key[key] for key in keys]
    return kept_parts


def _carry_outputs(
    index: SuiteIndex, messages: Sequence[Message], new_version: str
) -> dict[str, CarriedOutput]:
    """Return each stored output in the rows of `messages`, but not one that is being replaced."""
    suite = index.suite
    with transaction(index.path, verify=False) as store:
        if store.digest_by_version(suite.name) != index.digests:
            raise HistoryChanged.of_suite(index)
        outputs = store.read_outputs(suite.name)
        retired = store.read_retired_translations(suite.name)
    outputs.pop(new_version, None)

    old_messages = suite.messages or []
    carried = {}
    for name, output in outputs.items():
        translations = {Message(key, source): text for key, source, text in retired.get(name, ())}
        lacking_rows = set(index.lacking_rows.get(name, ()))
        for row, message in enumerate(old_messages):
            if row not in lacking_rows:
                translations[message] = output[row]
        carried[name] = _carry_output(translations, messages)
    return carried


def _carry_output(translations: dict[Message, str], messages: Sequence[Message]) -> CarriedOutput:
    """Put a version's translations into the rows of `messages`, and retire the others."""
    unused = dict(translations)
    texts = []
    lacking_rows = []
    for row, message in enumerate(messages):
        text = unused.pop(message, None)
        if text is None:
            text = unused.pop(Message(message.key, None), None)  # the suite had no sources then
        if text is None:
            lacking_rows.append(row)
        texts.append(text or "")
    retired = [RetiredTranslation(*message, text) for message, text in unused.items()]
    return CarriedOutput(texts, lacking_rows, retired)
