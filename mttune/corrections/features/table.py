"""The table of features: every number that describes a candidate edit, with its meaning.

A *candidate edit* is one rewrite at one position of raw output: its *old* words would become its
*new* words, between a *left* and a *right* neighbour. Each earlier candidate of the same rewrite
was an *opportunity*, and the rewrite was *made* where the post-editor made it. A *rate* is times
made over opportunities. All counts are from earlier segments only.

Each constant here is a feature's name, or a group of names, and other code uses only the constants.
Models store the names, and have their columns in this order. So any change to the names, the order
or the values needs a new `REVISION`.

A *rewrite* is a learned rule that replaces some tokens by others, or moves one. The features are
the inputs of the model that estimates whether the post-editor will make a candidate. This file only
names them, and the module in each heading computes them. In a meaning, "it" is the candidate or its
rewrite. Each `_define` function adds columns to `MEANINGS` as the module is imported, and returns
their names.
"""

from enum import StrEnum
from typing import Any, NamedTuple, TypeAlias

from numpy.typing import NDArray

REVISION = 1  # a stored model of another revision is rebuilt from its log

# From a feature's name to an array with a value for each candidate edit.
Features: TypeAlias = dict[str, NDArray[Any]]

# From each feature's name to its meaning, in the order of the columns.
MEANINGS: dict[str, str] = {}


def _define(name: str, meaning: str) -> str:
    """Add a feature to `MEANINGS` as the next column, and return its name.

    `name` is what stored models call the feature. `meaning` is only documentation.
    """
    MEANINGS[name] = meaning
    return name


# How often the rewrite was made (rewrite_rates.py)

OPPORTUNITIES = _define("tried", "how often it could have been made")
TIMES_MADE = _define("made", "how often it was made")
STREAK = _define("streak", "its outcomes, +1 if made and -1 if not, each halved by the next")
RATE = _define("rate", "the share of its opportunities at which it was made")
OPPORTUNITIES_IN_DOCUMENT = _define("tried in the document", "its opportunities in this document")
TIMES_MADE_IN_DOCUMENT = _define("made in the document", "how often it was made in this document")
STREAK_IN_DOCUMENT = _define("streak in the document", "its streak in this document")
RATE_IN_DOCUMENT = _define("rate in the document", "its rate in this document")
OPPORTUNITIES_BY_EDITOR = _define("tried by the editor", "its opportunities in this editor's work")
TIMES_MADE_BY_EDITOR = _define("made by the editor", "how often this editor made it")
STREAK_BY_EDITOR = _define("streak by the editor", "its streak in this editor's work")
RATE_BY_EDITOR = _define("rate by the editor", "its rate in this editor's work")
LONG_STREAK = _define("long streak", "a streak that decays more slowly")
SHARE_OLD_KEPT = _define(
    "share left", "of the times it was not made, those where the old words stayed"
)
SHARE_MADE_ALONE = _define(
    "share made alone", "of the times it was made, those with no related edit nearby"
)
SHARE_LEFT_NEIGHBOUR_KEPT = _define(
    "share made after the same word",
    "of the times it was made, those where the left neighbour stayed",
)
SHARE_RIGHT_NEIGHBOUR_KEPT = _define(
    "share made before the same word",
    "of the times it was made, those where the right neighbour stayed",
)
RATE_HALF_LIFE_15 = _define("rate of 15 segments", "its rate, with a half-life of 15 segments")
RATE_HALF_LIFE_150 = _define("rate of 150 segments", "its rate, with a half-life of 150 segments")
SEGMENTS_SINCE_MADE = _define("segments since made", "how long ago it was last made")
SEGMENTS_SINCE_NOT_MADE = _define(
    "segments since left", "how long ago it last had an opportunity and was not made"
)
RATE_BESIDE_OTHER_NEIGHBOUR = _define(
    "rate beside its other neighbour", "the lower of an insertion's two rates; else -1"
)
CANDIDATES_IN_SEGMENT = _define(
    "places in the segment", "at how many positions it applies in this segment"
)

# How much is edited, whatever the rewrite (edit_rates.py)


class RateFeatures(NamedTuple):
    """The names of the features that measure one rate over four sets of post-edits."""

    overall: str
    recent: str
    in_document: str
    by_editor: str


def _define_rates(name: str, meaning: str) -> RateFeatures:
    """Define a rate's features: overall, recent, in this document and by this editor.

    `name` and `meaning` are those of the overall rate, and the other three add a suffix to each.
    """
    return RateFeatures(
        overall=_define(name, meaning),
        recent=_define(f"{name} lately", f"{meaning}, with a half-life of 10 segments"),
        in_document=_define(f"{name} in the document", f"{meaning}, in this document"),
        by_editor=_define(f"{name} by the editor", f"{meaning}, in this editor's work"),
    )


RELIABLE_REWRITE_RATE = _define_rates(
    "habits kept", "how often rewrites that had a high rate were made again"
)
SEGMENT_EDIT_RATE = _define_rates("edited", "the share of the segments that were edited")

# How common its words are (phrases.py)


class CountedPhrase(StrEnum):
    """The parts of a candidate edit that are counted. A long phrase is cut to three tokens."""

    OLD = "old"
    NEW = "new"
    OLD_AFTER_LEFT = "old after left"  # the left neighbour with the first old word
    OLD_BEFORE_RIGHT = "old before right"  # the last old word with the right neighbour
    NEW_AFTER_LEFT = "new after left"
    NEW_BEFORE_RIGHT = "new before right"
    OLD_IN_DOCUMENT = "old in the document"
    NEW_IN_DOCUMENT = "new in the document"


class BigramFeatures(NamedTuple):
    """The names of the counts for the bigram that an edit creates at one of its ends.

    A word's onset is whether it starts with a vowel or a consonant.
    """

    first_word: str
    second_word: str
    same_onset: str
    other_onset: str


def _define_bigram(side: str) -> BigramFeatures:
    """Define the counts for the new bigram on an edit's "left" or "right" side.

    On the left, that is the left neighbour and the first new word. On the right, it is the last new
    word and the right neighbour. The stored names call the bigram a "joint".
    """

    def define_count(part: str, counted: str) -> str:
        """Define the feature that counts one part of the bigram in the post-edits.

        `part` goes into the feature's name, and `counted` into its meaning.
        """
        name = f"{side} joint's {part}: in post-edits"
        return _define(name, f"how often the post-edits have {counted}")

    return BigramFeatures(
        first_word=define_count("first word", "the bigram's first word"),
        second_word=define_count("second word", "the bigram's second word"),
        same_onset=define_count("onset", "the first word before a word with the second's onset"),
        other_onset=define_count(
            "other onset", "the first word before a word with the other onset"
        ),
    )


POST_EDIT_COUNT = {
    phrase: _define(f"{phrase}: in post-edits", "how often the post-edits have the phrase")
    for phrase in CountedPhrase
}
LEFT_BIGRAM = _define_bigram("left")
RIGHT_BIGRAM = _define_bigram("right")
POST_EDIT_TOKENS = _define("tokens: in post-edits", "how many tokens the post-edits have")
COUNT_RATIO = {
    phrase: _define(f"{phrase}: ratio", "its count in post-edits over that in raw output")
    for phrase in CountedPhrase
}
RECENT_COUNT_RATIO = {
    phrase: _define(f"{phrase}: ratio lately", "that ratio, with a half-life of 60 segments")
    for phrase in (CountedPhrase.OLD, CountedPhrase.NEW)
}
OLD_COUNT_IN_RAW = _define(
    "met", "how often raw output has the old words, even from before the rewrite was known"
)

# How often the rewrite was made in the same context (contexts.py)


class Context(StrEnum):
    """What an earlier candidate of the rewrite must share with this one to be counted."""

    ANYWHERE = "anywhere"  # nothing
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
    PAIRED_MARKS = "paired marks"  # its position relative to quotes and brackets
    # These count all rewrites of its kind, such as all that change one ending into another.
    KIND_LEFT = "its kind, left"
    KIND_RIGHT = "its kind, right"
    KIND = "its kind"


OPPORTUNITIES_IN = {
    context: _define(f"{context}: tried", "its opportunities in that context")
    for context in Context
}
RATE_IN = {context: _define(f"{context}: rate", "its rate in that context") for context in Context}
BEST_CONTEXT_RATE = _define(
    "best context", "its best rate in any context, with one success taken off"
)
THIRD_BEST_CONTEXT_RATE = _define("third best context", "the third best of those rates")

# Its position and its shape (shapes.py). A token's shape is its letter case, or that it is
# punctuation or a number. A paired mark is a quote or a bracket.

BEFORE_IN_CLAUSE = _define("tokens before it in the clause", "the distance from the clause's start")
AFTER_IN_CLAUSE = _define("tokens after it in the clause", "the distance to the clause's end")
SINCE_PAIRED_MARK = _define("tokens since a paired mark", "the distance from the last one")
UNTIL_PAIRED_MARK = _define("tokens until a paired mark", "the distance to the next one")
IS_ENCLOSED = _define("is enclosed", "whether it is inside quotes or brackets")
IS_UNBALANCED = _define("is unbalanced", "whether the segment has an odd number of those")
SOURCE_SPAN = _define("source span", "the distance between the neighbours' source words")
SOURCE_SHAPE_AT_LEFT = _define(
    "source shape at the left", "the shape of the left neighbour's source word"
)
SOURCE_SHAPE_FROM_LEFT = _define(
    "source shape from the left", "the shape of the source word after that"
)
SOURCE_SHAPE_FROM_RIGHT = _define(
    "source shape from the right", "the shape of the source word before the right neighbour's"
)
SOURCE_SHAPE_AT_RIGHT = _define(
    "source shape at the right", "the shape of the right neighbour's source word"
)
OLD_LENGTH = _define("old length", "how many tokens it removes")
NEW_LENGTH = _define("new length", "how many tokens it adds")
GROWTH = _define("growth", "the new length less the old")
DISTANCE_MOVED = _define("distance moved", "how many tokens to the right a move lands; else 0")
TOKENS_BEFORE = _define("tokens before it", "the distance from the segment's start")
TOKENS_AFTER = _define("tokens after it", "the distance to the segment's end")
LENGTH_RATIO = _define("length ratio", "the output's length over the source's")
OLD_SHAPE = _define("old shape", "the shape of the first old token")
NEW_SHAPE = _define("new shape", "the shape of the first new token")
LEFT_SHAPE = _define("left shape", "the shape of the left neighbour")
RIGHT_SHAPE = _define("right shape", "the shape of the right neighbour")

# How like this source is to those where it was made (source_cues.py). Words are weighted by idf.

SOURCE_CUE = _define("source cue", "the best Dice coefficient of a source word with the rewrite")
SOURCE_CUE_WEIGHT = _define(
    "weight of the source cue", "the idf of a source word that was there each time"
)
SOURCE_WORDS_SHARED = _define(
    "source words shared", "the weight of the source words that those sources had"
)
SOURCE_OVERLAP = _define("source overlap", "that weight, as a share of the whole source's")
SOURCE_WORDS_KNOWN = _define(
    "source words known", "the share of the source that any of those sources had"
)

# How much it raises the text's log-probability under language models (fluency.py)


class LanguageModelFeatures(NamedTuple):
    """The names of the features from one pair of models, of the post-edits and of raw output."""

    post_edits: str
    raw_output: str
    difference: str
    bigrams: str
    difference_before: str


def _define_language_models(unit: str) -> LanguageModelFeatures:
    """Define the features of the language models whose `unit` is "word" or (word) "class".

    A gain is the log-probability of the text around the edit once it is made, less that before. A
    word's class is the word itself if it is common, and otherwise its ending.
    """
    gain = f"the gain under a {unit}"
    return LanguageModelFeatures(
        post_edits=_define(f"{unit} model of post-edits", f"{gain} 4-gram model of the post-edits"),
        raw_output=_define(f"{unit} model of raw output", f"{gain} 4-gram model of raw output"),
        difference=_define(f"{unit} models' difference", "the first gain less the second"),
        bigrams=_define(f"{unit} bigrams", f"{gain} bigram model of the post-edits"),
        difference_before=_define(
            f"{unit} models' difference before",
            "how much more like the post-edits than like raw output the unchanged text is",
        ),
    )


WORD_MODELS = _define_language_models("word")
CLASS_MODELS = _define_language_models("class")
UNIGRAM_GAIN = _define("unigrams", "the gain under a unigram model of the post-edits")
GAIN_BEYOND_UNIGRAMS = _define("beyond unigrams", "the word 4-gram model's gain less that")

# The n-grams that it gains in common with the most similar earlier segments (similar_segments.py)


class SharedNGramFeatures(NamedTuple):
    """The names of the features for n-grams of one order."""

    similar: str  # shared with the five most similar segments
    most_similar: str  # shared with the most similar of them that has the n-gram


def _define_shared_n_grams(order: int, suffix: str) -> SharedNGramFeatures:
    """Define the two features for n-grams of this order. `suffix` ends each name and meaning.

    The gain is in the n-grams around the edit that the post-edits of similar earlier segments have
    too: those once it is made, less those before. The suffix ", less raw output" marks features
    from which the same gain with those segments' raw output is subtracted.
    """
    gain = f"the gain in {order}-grams that are shared with"
    return SharedNGramFeatures(
        similar=_define(
            f"{order}-grams of similar post-edits{suffix}",
            f"{gain} five similar post-edits{suffix}",
        ),
        most_similar=_define(
            f"{order}-grams of the most similar post-edit{suffix}",
            f"{gain} the most similar one that has them{suffix}",
        ),
    )


# By the order of the n-grams.
N_GRAMS = {order: _define_shared_n_grams(order, "") for order in (1, 2, 3)}
N_GRAMS_LESS_RAW = {
    order: _define_shared_n_grams(order, ", less raw output") for order in (1, 2, 3)
}
GREATEST_SIMILARITY = _define(
    "greatest similarity", "the cosine of the most similar earlier segment"
)

# Whether its words translate this source (translation.py). These are -1 if it has no such words.


class SourceSupportFeatures(NamedTuple):
    """The names of the translation table's features for an edit's old words or its new words."""

    expected_count: str
    translation_probability: str
    untranslated_score: str
    count_in_output: str
    missing_count: str


def _define_source_support(side: str, word: str) -> SourceSupportFeatures:
    """Define the features for the "old" or "new" `side`. `word` says which word they are of.

    A word's support is how well it translates this segment's source, by IBM Model 1. An edit may
    have several words on a side, so each score is the highest over its old words, or the lowest
    over its new ones. `word` only describes that in the meanings.
    """
    return SourceSupportFeatures(
        expected_count=_define(
            f"source calls for {side}", f"the expected count of {word}, given the source"
        ),
        translation_probability=_define(
            f"source translates {side}", f"how surely {word} translates a source word"
        ),
        untranslated_score=_define(
            f"source lacks {side}", f"how surely {word} translates one that the output leaves out"
        ),
        count_in_output=_define(f"source has {side}", f"how often the output has {word} already"),
        missing_count=_define(
            f"source still calls for {side}", f"the expected count of {word}, less the output's"
        ),
    )


OLD_SUPPORT = _define_source_support("old", "the best supported old word")
NEW_SUPPORT = _define_source_support("new", "the least supported new word")
EXPECTED_COUNT_GAIN = _define(
    "source calls for new, less old", "the new words' expected count less the old words'"
)
TRANSLATION_PROBABILITY_GAIN = _define(
    "source translates new, less old", "how much more surely the new words translate the source"
)

# What it is worth (describe.py)

KEYSTROKES = _define("keystrokes", "what it costs to type, and so saves if it is wanted")
