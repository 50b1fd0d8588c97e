"""Extracting a glossary: terms that the post-editors keep replacing, and the model replaces too.

The terms come from a *replay*, in which changes were proposed for each past segment from earlier
post-edits only, and marked with whether the post-editor made them. A `Term` has the post-editors'
word as its `target`, and the engine's as `replaces`.

A change of kind REWRITE replaces its `old` words by its `new` ones. A term's *uses* are the
post-edits whose raw MT `output` has the engine's word, in the order of the history. Its
*replacements* are the uses in which the post-editor changed that word, and `count` is their number.
The `model` is the trained corrections, whose `learner.history` has all the post-edits.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from mttune.corpus.glossary import Term
from mttune.corrections.model import CorrectionModel
from mttune.corrections.records import REWRITE, PostEdit, TextChange
from mttune.language.phrases import find_phrase, is_korean_suffix, runs_of_words

# A term was replaced at least this often, and in this share of the segments that had it.
_MIN_REPLACEMENTS = 3
_MIN_SHARE = 0.5
# A change between two forms of one word is grammar, unless it is made in this share of them.
_MIN_SHARE_FOR_INFLECTION = 0.8
# Letters. A change is between function words if one side is this short, and so are both together.
_LONGEST_FUNCTION_WORD = 3
_LONGEST_FUNCTION_WORD_PAIR = 7

_LONGEST_SOURCE_TERM = 4  # words
_SOURCE_PHRASES_SCORED = 20  # the commonest in the segments where the term was replaced
_MIN_DICE = 0.5  # of a source term with those segments


def recurring_terms(model: CorrectionModel, replayed: Iterable[TextChange]) -> list[Term]:
    """Return the glossary, with the commonest term first. `replayed` are a replay's changes.

    A term is left out if it is only a listed one with more words around it. It is also left out
    unless the model makes the replacement in most of the term's latest uses.
    """
    # Exact matches would make the model seem to know every term of its own history.
    # So turn off `memory`, which gives a segment its own earlier post-edit again.
    settings = replace(model.policy.settings, memory=False)
    model = replace(model, policy=replace(model.policy, settings=settings))

    uses_by_term = list(_replaced_terms(model.learner.history, replayed))
    uses_by_term.sort(key=_commonest_then_shortest)
    glossary: list[Term] = []
    for term, uses in uses_by_term:
        contains_listed_term = any(
            listed.replaces in term.replaces and listed.target in term.target for listed in glossary
        )
        latest_uses = uses[-_MIN_REPLACEMENTS:]
        if not contains_listed_term and _is_applied_in_most(term, model, latest_uses):
            glossary.append(term)
    return glossary


def _commonest_then_shortest(term_and_uses: tuple[Term, list[PostEdit]]) -> tuple[int, int]:
    """Return the sort key that puts frequent terms first, and of those the shorter ones.

    A term thus comes before an equally frequent one that only adds words around it.
    """
    term, _ = term_and_uses
    return -term.count, len(term.replaces)


def _replaced_terms(
    post_edits: Sequence[PostEdit], replayed: Iterable[TextChange]
) -> Iterator[tuple[Term, list[PostEdit]]]:
    """Yield each term that was often replaced, with the post-edits whose raw output has it.

    `post_edits` is the whole history, and `replayed` the changes that were proposed for it. A term
    must have been replaced in more than one distinct segment.
    """
    lower_case_sources = [edit.source.lower() for edit in post_edits]
    correct_proposals = Counter(
        (change.old, change.new)
        for change in replayed
        if change.kind == REWRITE and change.was_made
    )
    for (old, new), count in correct_proposals.items():
        # The first replacement could not have been proposed, so one fewer is enough.
        if count < _MIN_REPLACEMENTS - 1 or not _may_be_terminology(old, new):
            continue
        # The substring test is only a shortcut for the slower search for whole words.
        uses = [
            edit for edit in post_edits if old in edit.output and any(find_phrase(old, edit.output))
        ]
        if new in old:
            replacements = uses  # counting `new` cannot show which of them were shortened
        else:
            replacements = [
                edit for edit in uses if edit.post_edit.count(new) > edit.output.count(new)
            ]

        least_share = _MIN_SHARE
        if _are_forms_of_one_word(old, new):
            least_share = _MIN_SHARE_FOR_INFLECTION
        is_frequent = len(replacements) >= max(_MIN_REPLACEMENTS, least_share * len(uses))
        distinct_segments = {edit.source or edit.output for edit in replacements}
        if is_frequent and len(distinct_segments) > 1:
            source_term = _guess_source_term(replacements, lower_case_sources, len(old.split()))
            yield Term(source=source_term, target=new, replaces=old, count=len(replacements)), uses


def _is_applied_in_most(term: Term, model: CorrectionModel, uses: Sequence[PostEdit]) -> bool:
    """Return whether the model adds the term's target when it corrects most of these segments.

    Each draft has the raw output as its `original`, and the corrected output as its `text`.
    """
    drafts = model.correct([edit.output for edit in uses], [edit.source for edit in uses])
    applied_count = sum(
        draft.text.count(term.target) > draft.original.count(term.target) for draft in drafts
    )
    return 2 * applied_count > len(uses)


def _may_be_terminology(old: str, new: str) -> bool:
    """Return whether a change replaces words by other words, and is not typography or grammar."""
    if not (_is_plain_phrase(old) and _is_plain_phrase(new)):
        return False
    if _without_typography(old) == _without_typography(new):
        return False
    return not _are_function_words(old, new)


def _without_typography(text: str) -> str:
    """Return text in lower case, with plain apostrophes and spaces.

    Two phrases that are equal in this form differ only in typography, and are not a term.
    """
    return text.lower().replace("’", "'").replace("\u00a0", " ")


def _is_plain_phrase(text: str) -> bool:
    """Return whether text is one run of words, with no digits or punctuation between them.

    A Korean particle or ending alone is not a phrase.
    """
    # `runs_of_words` splits at punctuation and digits. Joining a run's words gives its text again.
    runs = ["".join(words) for words in runs_of_words(text)]
    return runs == [text] and not is_korean_suffix(text)


def _are_function_words(old: str, new: str) -> bool:
    """Return whether a change is between words so short that it is probably grammar.

    A word in capitals or in a script without letter case counts only if it is a single character.
    """
    shortest = min(len(old), len(new))
    if shortest == 1:
        return True
    # Only `old` is tested for its case.
    has_lower_case = old != old.upper()
    are_short = shortest <= _LONGEST_FUNCTION_WORD and len(old + new) <= _LONGEST_FUNCTION_WORD_PAIR
    return has_lower_case and are_short


def _are_forms_of_one_word(old: str, new: str) -> bool:
    """Return whether the longer text is lower case, and is the shorter one with letters added.

    An example is "pris" and "prise", but the letters may be added anywhere.
    """
    shorter, longer = sorted((old, new), key=len)
    # Each `in` consumes the iterator up to its match, so this tests for a subsequence.
    remaining_letters = iter(longer)
    is_subsequence = all(letter in remaining_letters for letter in shorter)
    return is_subsequence and longer.islower()


def _guess_source_term(
    replacements: Sequence[PostEdit], all_sources: Sequence[str], word_count: int
) -> str:
    """Return the source phrase that best predicts where a term was replaced, or "" if none does.

    Phrases are scored by Dice's coefficient between the `replacements` and the sources that have
    them. `all_sources` is in lower case. Of phrases that tie, the one nearest to `word_count` words
    is chosen, but it must contain every single word that ties. So unrelated ties give "".
    `all_sources` has the source of every post-edit, and `word_count` is the number of words in the
    replaced term. The result is spelled as in the first source that has it.
    """
    counts: Counter[str] = Counter()  # by lower-case phrase: how many of the replacements have it
    first_spellings: dict[str, str] = {}
    for edit in replacements:
        for phrase, spelling in _source_phrases(edit.source).items():
            counts[phrase] += 1
            first_spellings.setdefault(phrase, spelling)

    dice = {}
    for phrase, count in counts.most_common(_SOURCE_PHRASES_SCORED):
        # Only a phrase that most of the replacements have is scored.
        if 2 * count > len(replacements):
            source_count = sum(
                any(find_phrase(phrase, source)) for source in all_sources if phrase in source
            )
            dice[phrase] = 2 * count / (len(replacements) + source_count)
    best_dice = max(dice.values(), default=0)
    if best_dice < _MIN_DICE:
        return ""

    tied_phrases = [phrase for phrase in dice if dice[phrase] == best_dice]
    # Those that are a single word. `runs_of_words` finds words in unspaced scripts too.
    tied_words = [phrase for phrase in tied_phrases if sum(map(len, runs_of_words(phrase))) == 1]
    eligible = [phrase for phrase in tied_phrases if all(word in phrase for word in tied_words)]
    if not eligible:
        return ""
    chosen = min(eligible, key=lambda phrase: abs(len(phrase.split()) - word_count))
    return first_spellings[chosen]


def _source_phrases(source: str) -> dict[str, str]:
    """Return a source's phrases of up to a few words, each from its lower case to its spelling.

    No phrase crosses punctuation or a number.
    """
    spellings = {}
    for words in runs_of_words(source):  # a word here includes the space before it
        for first, word in enumerate(words):
            if word == " ":
                continue
            for length in range(1, _LONGEST_SOURCE_TERM + 1):
                phrase = "".join(words[first : first + length]).strip()
                spellings[phrase.lower()] = phrase
    return spellings
