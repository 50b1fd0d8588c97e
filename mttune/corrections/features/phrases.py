"""Features of how often an edit's words, alone and with their neighbours, have stood in raw output and post-edits."""

from typing import NamedTuple

import numpy as np

from mttune.corrections.candidates import edges_of
from mttune.corrections.features import table
from mttune.corrections.features.table import Features, Joint, Phrase
from mttune.corrections.features.track_record import Reading, phrase_key
from mttune.corrections.tokens import CONSONANT, VOWEL, Tokenised
from mttune.language.lm.model import BEGIN, END
from mttune.support.arrays import Ints, Singles, mixed
from mttune.support.tally import News

_ANY_TOKEN = 1  # the key under which all tokens are counted


class _Counts(NamedTuple):
    in_raw: Singles
    in_post_edits: Singles
    in_raw_lately: Singles
    in_post_edits_lately: Singles


def phrase_features(reading: Reading, anchors: Ints) -> Features:
    """Count each candidate's phrases. `anchors` stand in for the old words of insertions."""
    keys = _keys(reading, anchors)
    news = None
    if reading.feedback:
        news = _news(reading, reading.feedback.edited)
    segments = reading.candidates.segments
    sums = reading.sums(
        reading.record.phrases, segments, np.column_stack(list(keys.values())), news
    )
    counts = {name: _Counts(*columns) for name, columns in zip(keys, sums, strict=True)}

    features = {name: count.in_post_edits for name, count in counts.items()}
    # The constants smooth ratios of small counts.
    for phrase, name in table.RATIO.items():
        count = counts[table.COUNT[phrase]]
        features[name] = (count.in_post_edits + 0.5) / (count.in_raw + 0.5)
    for phrase, name in table.RATIO_LATELY.items():
        count = counts[table.COUNT[phrase]]
        features[name] = (count.in_post_edits_lately + 0.2) / (count.in_raw_lately + 0.2)
    features[table.MET] = counts[table.COUNT[Phrase.OLD]].in_raw
    return features


def _keys(reading: Reading, anchors: Ints) -> dict[str, Ints]:
    """Return the keys to look up, by the feature that is their count in the post-edits."""
    candidates = reading.candidates
    text = reading.batch.text
    edges = edges_of(candidates, text)
    docs = reading.occasions.docs[candidates.segments]
    old = phrase_key(candidates.old, anchors)
    new = phrase_key(candidates.new)
    phrases = {
        Phrase.OLD: old,
        Phrase.NEW: new,
        Phrase.OLD_AFTER_LEFT: mixed(edges.left, text.ids[candidates.firsts], 0),
        Phrase.OLD_BEFORE_RIGHT: mixed(text.ids[candidates.stops - 1], edges.right, 0),
        Phrase.NEW_AFTER_LEFT: mixed(edges.left, edges.after_left, 0),
        Phrase.NEW_BEFORE_RIGHT: mixed(edges.before_right, edges.right, 0),
        Phrase.OLD_IN_DOCUMENT: mixed(old, docs),
        Phrase.NEW_IN_DOCUMENT: mixed(new, docs),
    }
    onsets = reading.batch.lexicon["onset"]
    keys = {table.COUNT[phrase]: key for phrase, key in phrases.items()}
    keys |= _joint_keys(table.LEFT_JOINT, edges.left, edges.after_left, onsets)
    keys |= _joint_keys(table.RIGHT_JOINT, edges.before_right, edges.right, onsets)
    keys[table.TOKENS] = np.full(len(candidates), _ANY_TOKEN)
    return keys


def _joint_keys(joint: Joint, first: Ints, second: Ints, onsets: Ints) -> dict[str, Ints]:
    onset = onsets[second]
    other_onset = np.where(onset, VOWEL + CONSONANT - onset, -1)
    return {
        joint.first_word: mixed(first, 0, 0),
        joint.second_word: mixed(second, 0, 0),
        joint.onset: mixed(first, onset),
        joint.other_onset: mixed(first, other_onset),
    }


def _news(reading: Reading, edited: Tokenised) -> News:
    """Return every phrase of the raw output and of the post-edits, to be counted."""
    raw_segments, raw_keys = _phrases_in(reading.batch.text, reading)
    edited_segments, edited_keys = _phrases_in(edited, reading)
    segments = np.concatenate([raw_segments, edited_segments])
    keys = np.concatenate([raw_keys, edited_keys])
    is_raw = np.arange(len(segments)) < len(raw_segments)
    amounts = np.column_stack([is_raw, ~is_raw, is_raw, ~is_raw])
    order = np.argsort(segments, kind="stable")
    return News(segments[order], keys[order], amounts[order])


def _phrases_in(text: Tokenised, reading: Reading) -> tuple[Ints, Ints]:
    """Return each position's segment, and the keys of the phrases that start there."""
    # Of the margins, only the marker just before a segment starts a phrase.
    positions = np.flatnonzero((text.ids[:-2] != END) & (text.ids[1:-1] != BEGIN))
    segments = text.segments[positions]
    first = text.ids[positions]
    second = text.ids[positions + 1]
    third = text.ids[positions + 2]

    n_grams = [mixed(first, 0, 0), mixed(first, second, 0), mixed(first, second, third)]
    in_document = [mixed(key, reading.occasions.docs[segments]) for key in n_grams]
    with_onset = mixed(first, reading.batch.lexicon["onset"][second])
    return segments, np.column_stack(
        [*n_grams, *in_document, with_onset, np.full(len(positions), _ANY_TOKEN)]
    )
