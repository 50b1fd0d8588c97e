"""Working out a suite's unscored messages when `History.add` is given a test set.

A message of a locale file is unscored if the references lack it, or only copy its source. The
reader finds those if it has both the source and the references. A later version may bring only one
of the two, and the suite then supplies the other.
"""

from dataclasses import replace

from mttune.corpus.loading import LoadedTestSet
from mttune.corpus.testset import Corpus, UnscoredMessage
from mttune.errors import InputError
from mttune.tracking.suite import Suite


def split_off_unscored(suite: Suite, loaded: LoadedTestSet) -> tuple[Corpus, list[UnscoredMessage]]:
    """Return the segments to score of a test set that was given, and its unscored messages."""
    given = loaded.corpus
    if suite.is_new:
        return given, loaded.unscored
    stored = suite.checked_corpus
    if stored.keys is None:
        return given, []  # without keys, the earlier outputs could not be given further rows
    if given.keys is None:
        if suite.unscored:
            raise InputError(
                f"suite {suite.name!r} was made from locale files, and {given.origin} has no keys;"
                " give locale files, or start another suite (--suite NAME)"
            )
        return given, []

    if given.sources is None:
        return _split_references(given, suite)
    if not given.has_references and suite.unscored:
        return _split_sources(given, suite)
    return given, loaded.unscored


def _split_sources(given: Corpus, suite: Suite) -> tuple[Corpus, list[UnscoredMessage]]:
    """Split a source that came without references. Unscored messages stay so."""
    stored_references = {message.key: message.references for message in suite.unscored}
    unscored = [
        UnscoredMessage(key, source, stored_references[key])
        for key, source in zip(given.keys or (), given.sources or (), strict=True)
        if key in stored_references
    ]
    return _without_messages(given, unscored, layout_of=given), unscored


def _split_references(given: Corpus, suite: Suite) -> tuple[Corpus, list[UnscoredMessage]]:
    """Split references that came without a source. The stored messages that they lack stay."""
    stored = suite.checked_corpus
    layout = stored.provenance.layout
    source_of_key = dict(suite.messages or ())
    references_of_key = dict(zip(given.keys or (), given.references, strict=True))
    if layout is None or stored.sources is None or references_of_key.keys() - source_of_key.keys():
        return given, []  # a new key needs its source too, as `plan_carry_over` will say

    known_copies = {message.key: tuple(message.references) for message in suite.unscored}
    unscored = []
    for key in layout.ids or ():
        source = source_of_key.get(key)
        references = references_of_key.get(key, ())
        if source and references in ((), known_copies.get(key)):
            unscored.append(UnscoredMessage(key, source, list(references)))
    if not unscored:
        return given, []
    return _without_messages(given, unscored, layout_of=stored), unscored


def _without_messages(given: Corpus, messages: list[UnscoredMessage], layout_of: Corpus) -> Corpus:
    """Return `given` without these messages. The layout of `layout_of` must have every key."""
    layout = layout_of.provenance.layout
    assert layout is not None and given.keys is not None
    left_out = {message.key for message in messages}
    rows = [row for row, key in enumerate(given.keys) if key not in left_out]
    if not rows:
        raise InputError(f"{given.origin} has no message with a usable reference")
    layout = replace(layout, kept=layout.rows_of_ids([given.keys[row] for row in rows]))
    return replace(given.with_only(rows), provenance=replace(given.provenance, layout=layout))
