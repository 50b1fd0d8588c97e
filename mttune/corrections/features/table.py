"""The table of features: every number that describes a candidate edit, with its meaning.

All other code names a feature by its constant here. The features stand in the order of the
columns that the trees are grown on and that a model stores, so any change needs a new `REVISION`.

A candidate edit is one rewrite at one position: its *old* words would become its *new* words,
between a *left* and a *right* neighbour. It was *tried* wherever it could have been made, and
*made* where the post-editor made it. All counts are from earlier segments only.
"""

from enum import StrEnum
from typing import Any, NamedTuple, TypeAlias

from numpy.typing import NDArray

REVISION = 1  # a stored model of another revision is rebuilt from its log

# For each feature's name, a value for each candidate edit.
Features: TypeAlias = dict[str, NDArray[Any]]

# For each feature's name, its meaning.
MEANINGS: dict[str, str] = {}


def _feature(name: str, meaning: str) -> str:
    MEANINGS[name] = meaning
    return name


# How the rewrite has fared (habits.py)

TRIED = _feature("tried", "how often it could have been made")
MADE = _feature("made", "how often it was made")
STREAK = _feature("streak", "its latest outcomes, +1 if made and -1 if not, halved at each try")
RATE = _feature("rate", "the share of its tries at which it was made")
TRIED_IN_DOCUMENT = _feature("tried in the document", "its tries in this document")
MADE_IN_DOCUMENT = _feature("made in the document", "how often it was made in this document")
STREAK_IN_DOCUMENT = _feature("streak in the document", "its streak in this document")
RATE_IN_DOCUMENT = _feature("rate in the document", "its rate in this document")
TRIED_BY_EDITOR = _feature("tried by the editor", "its tries in this editor's work")
MADE_BY_EDITOR = _feature("made by the editor", "how often this editor made it")
STREAK_BY_EDITOR = _feature("streak by the editor", "its streak in this editor's work")
RATE_BY_EDITOR = _feature("rate by the editor", "its rate in this editor's work")
LONG_STREAK = _feature("long streak", "a streak that fades more slowly")
SHARE_LEFT = _feature(
    "share left", "of the tries where it was not made, those where the old words stayed"
)
SHARE_MADE_ALONE = _feature(
    "share made alone", "of the times it was made, those with no related edit nearby"
)
SHARE_LEFT_KEPT = _feature(
    "share made after the same word",
    "of the times it was made, those where the left neighbour stayed",
)
SHARE_RIGHT_KEPT = _feature(
    "share made before the same word",
    "of the times it was made, those where the right neighbour stayed",
)
RATE_OF_15 = _feature("rate of 15 segments", "its rate, with a half-life of 15 segments")
RATE_OF_150 = _feature("rate of 150 segments", "its rate, with a half-life of 150 segments")
SINCE_MADE = _feature("segments since made", "how long ago it was last made")
SINCE_LEFT = _feature("segments since left", "how long ago it was last tried and not made")
OTHER_ANCHORS_RATE = _feature(
    "rate beside its other neighbour", "an insertion's worse rate of two; else -1"
)
REPEATS = _feature("places in the segment", "at how many positions it applies in this segment")

# How much is edited at all (editing.py)


class Rates(NamedTuple):
    ever: str
    lately: str
    in_document: str
    by_editor: str


def _rates(name: str, meaning: str) -> Rates:
    return Rates(
        _feature(name, meaning),
        _feature(f"{name} lately", f"{meaning}, with a half-life of 10 segments"),
        _feature(f"{name} in the document", f"{meaning}, in this document"),
        _feature(f"{name} by the editor", f"{meaning}, in this editor's work"),
    )


HABITS_KEPT = _rates("habits kept", "the rate at which rewrites with a good record were made again")
EDITED = _rates("edited", "the share of the segments that were edited")

# How common its words are (phrases.py)


class Phrase(StrEnum):
    """Words whose occurrences are counted. A long phrase counts by its first three tokens."""

    OLD = "old"
    NEW = "new"
    OLD_AFTER_LEFT = "old after left"  # the left neighbour with the first old word
    OLD_BEFORE_RIGHT = "old before right"  # the last old word with the right neighbour
    NEW_AFTER_LEFT = "new after left"
    NEW_BEFORE_RIGHT = "new before right"
    OLD_IN_DOCUMENT = "old in the document"
    NEW_IN_DOCUMENT = "new in the document"


class Joint(NamedTuple):
    """The features of two words that the edit makes neighbours. An onset is a vowel or a consonant."""

    first_word: str
    second_word: str
    onset: str
    other_onset: str


def _joint(side: str) -> Joint:
    def count(part: str, what: str) -> str:
        return _feature(
            f"{side} joint's {part}: in post-edits", f"how often the post-edits have {what}"
        )

    return Joint(
        count("first word", "the joint's first word"),
        count("second word", "the joint's second word"),
        count("onset", "the first word before one with the second's onset"),
        count("other onset", "the first word before one with the other onset"),
    )


COUNT = {
    phrase: _feature(f"{phrase}: in post-edits", "how often the post-edits have the phrase")
    for phrase in Phrase
}
LEFT_JOINT = _joint("left")
RIGHT_JOINT = _joint("right")
TOKENS = _feature("tokens: in post-edits", "how many tokens the post-edits have")
RATIO = {
    phrase: _feature(f"{phrase}: ratio", "its count in post-edits over that in raw output")
    for phrase in Phrase
}
RATIO_LATELY = {
    phrase: _feature(f"{phrase}: ratio lately", "that ratio, with a half-life of 60 segments")
    for phrase in (Phrase.OLD, Phrase.NEW)
}
MET = _feature(
    "met", "how often raw output has the old words, even from before the rewrite was known"
)

# How it has fared in the same context (contexts.py)


class Context(StrEnum):
    """What an earlier try must have in common with this one."""

    ANYWHERE = "anywhere"  # only the rewrite
    LEFT = "left"  # the left neighbour
    RIGHT = "right"
    BOTH = "both"
    LEFT_ENDING = "left ending"  # that neighbour's shape and last two letters
    RIGHT_ENDING = "right ending"
    TWO_LEFT = "two left"
    TWO_RIGHT = "two right"
    FAR_RIGHT = "far right"  # the second token on the right, or the one that a move lands after
    TWO_RIGHT_ENDINGS = "two right endings"
    SHAPES = "shapes"  # of both neighbours
    SOURCE_WORD = "source word"  # the one that is aligned with the position
    SOURCE_FROM_LEFT = "source from the left"  # the source word after the left neighbour's
    SOURCE_FROM_RIGHT = "source from the right"  # the source word before the right neighbour's
    TWO_SOURCE_WORDS = "two source words"  # the aligned one, and the one before it
    SOURCE_SHAPES = "source shapes"  # at and between the neighbours' source words
    CLAUSE_START = "clause start"  # the clause's first word, and whether the edit ends the clause
    CLAUSE_END = "clause end"  # the clause's last word
    FIRST_WORD = "first word"  # of the segment
    FIRST_SOURCE_WORD = "first source word"
    PAIRED_MARKS = "paired marks"  # how it stands to quotes and brackets
    # These count all rewrites of its kind, such as all that change one ending into another.
    KIND_LEFT = "its kind, left"
    KIND_RIGHT = "its kind, right"
    KIND = "its kind"


TRIED_IN = {
    context: _feature(f"{context}: tried", "its tries in that context") for context in Context
}
RATE_IN = {context: _feature(f"{context}: rate", "its rate in that context") for context in Context}
BEST_CONTEXT = _feature("best context", "its best rate in any context, with one success taken off")
THIRD_BEST_CONTEXT = _feature("third best context", "the third best of those rates")

# Its position and its shape (shapes.py). A shape is a token's letter case, or its being a mark or a number.

BEFORE_IN_CLAUSE = _feature(
    "tokens before it in the clause", "the distance from the last unpaired mark"
)
AFTER_IN_CLAUSE = _feature(
    "tokens after it in the clause", "the distance to the next unpaired mark"
)
SINCE_PAIRED_MARK = _feature(
    "tokens since a paired mark", "the distance from the last quote or bracket"
)
UNTIL_PAIRED_MARK = _feature(
    "tokens until a paired mark", "the distance to the next quote or bracket"
)
IS_ENCLOSED = _feature("is enclosed", "whether it stands inside quotes or brackets")
IS_UNBALANCED = _feature("is unbalanced", "whether the segment has an odd number of those")
SOURCE_SPAN = _feature("source span", "the distance between the neighbours' source words")
SOURCE_SHAPE_AT_LEFT = _feature(
    "source shape at the left", "the shape of the left neighbour's source word"
)
SOURCE_SHAPE_FROM_LEFT = _feature(
    "source shape from the left", "the shape of the source word after that"
)
SOURCE_SHAPE_FROM_RIGHT = _feature(
    "source shape from the right", "the shape of the one before the right neighbour's"
)
SOURCE_SHAPE_AT_RIGHT = _feature(
    "source shape at the right", "the shape of the right neighbour's source word"
)
OLD_LENGTH = _feature("old length", "how many tokens it removes")
NEW_LENGTH = _feature("new length", "how many tokens it adds")
GROWTH = _feature("growth", "the new length less the old")
DISTANCE_MOVED = _feature("distance moved", "how many tokens to the right a move lands; else 0")
TOKENS_BEFORE = _feature("tokens before it", "the distance from the segment's start")
TOKENS_AFTER = _feature("tokens after it", "the distance to the segment's end")
LENGTH_RATIO = _feature("length ratio", "the output's length over the source's")
OLD_SHAPE = _feature("old shape", "the shape of the first old token")
NEW_SHAPE = _feature("new shape", "the shape of the first new token")
LEFT_SHAPE = _feature("left shape", "the shape of the left neighbour")
RIGHT_SHAPE = _feature("right shape", "the shape of the right neighbour")

# How like this source is to those where it was made (cues.py). Rare words weigh more.

SOURCE_CUE = _feature("source cue", "the best Dice coefficient of a source word with the rewrite")
SOURCE_CUE_WEIGHT = _feature(
    "weight of the source cue", "the rarity of a source word that was there each time"
)
SOURCE_WORDS_SHARED = _feature(
    "source words shared", "the weight of the source words that those sources had"
)
SOURCE_OVERLAP = _feature("source overlap", "that weight, as a share of the whole source's")
SOURCE_WORDS_KNOWN = _feature(
    "source words known", "the share of the source that any of those sources had"
)

# How it changes the text's log-probability (fluency.py)


class ModelScores(NamedTuple):
    post_edits: str
    raw_output: str
    difference: str
    bigrams: str
    difference_before: str


def _model_scores(unit: str) -> ModelScores:
    return ModelScores(
        _feature(
            f"{unit} model of post-edits", f"the gain under a {unit} 4-gram model of the post-edits"
        ),
        _feature(
            f"{unit} model of raw output", f"the gain under a {unit} 4-gram model of raw output"
        ),
        _feature(f"{unit} models' difference", "the first of those gains less the second"),
        _feature(f"{unit} bigrams", f"the gain under a {unit} bigram model of the post-edits"),
        _feature(
            f"{unit} models' difference before",
            "how much more the unchanged text is like the post-edits",
        ),
    )


WORD_MODELS = _model_scores("word")
CLASS_MODELS = _model_scores("class")
UNIGRAMS = _feature("unigrams", "the gain under a unigram model of the post-edits")
BEYOND_UNIGRAMS = _feature("beyond unigrams", "the word 4-gram model's gain less that")

# What it gains in common with the most similar earlier segments (neighbours.py)


class SharedNGrams(NamedTuple):
    similar: str
    most_similar: str


def _shared_n_grams(order: int, suffix: str) -> SharedNGrams:
    meaning = f"the gain in {order}-grams that are shared with"
    return SharedNGrams(
        _feature(
            f"{order}-grams of similar post-edits{suffix}",
            f"{meaning} five similar post-edits{suffix}",
        ),
        _feature(
            f"{order}-grams of the most similar post-edit{suffix}",
            f"{meaning} the most similar one{suffix}",
        ),
    )


N_GRAMS = {order: _shared_n_grams(order, "") for order in (1, 2, 3)}
N_GRAMS_LESS_RAW = {order: _shared_n_grams(order, ", less raw output") for order in (1, 2, 3)}
GREATEST_SIMILARITY = _feature(
    "greatest similarity", "the cosine of the most similar earlier segment"
)

# Whether its words translate this source (translation.py). They are -1 where there are no such words.


class SourceSupport(NamedTuple):
    calls_for: str
    translates: str
    lacks: str
    has: str
    still_calls_for: str


def _source_support(side: str, word: str) -> SourceSupport:
    return SourceSupport(
        _feature(f"source calls for {side}", f"how often the source calls for {word}"),
        _feature(f"source translates {side}", f"how surely {word} translates a source word"),
        _feature(
            f"source lacks {side}", f"how surely {word} translates one that the output leaves out"
        ),
        _feature(f"source has {side}", f"how much of {word} the output has already"),
        _feature(f"source still calls for {side}", f"how much more of {word} the source calls for"),
    )


OLD_SUPPORT = _source_support("old", "the best supported old word")
NEW_SUPPORT = _source_support("new", "the least supported new word")
CALLS_FOR_GAIN = _feature(
    "source calls for new, less old", "how much more the source calls for the new words"
)
TRANSLATES_GAIN = _feature(
    "source translates new, less old", "how much more surely the new words translate it"
)

# What it is worth (describe.py)

KEYSTROKES = _feature(
    "keystrokes", "what it takes to type, and so saves if the post-editor wants it"
)
