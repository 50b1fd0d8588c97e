"""The glossary: terms that the post-editors keep replacing, and that the model replaces too."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from mttune.corpus.glossary import Term
from mttune.corrections.model import Model
from mttune.corrections.records import REWRITE, PostEdit, TextChange
from mttune.language.phrases import find_phrase, is_particle, runs_of_words

# A term was replaced at least this often, and in this share of its uses.
_FEWEST_CHANGES = 3
_LEAST_SHARE = 0.5
_LEAST_SHARE_OF_A_FORM = (
    0.8  # a change between forms of one word is grammar, unless it is nearly always made
)
_LONGEST_GRAMMAR_WORD = 3  # letters
_LONGEST_SOURCE_TERM = 4  # words
_LEAST_DICE = 0.5  # of a source term with the segments where the change was made


def recurring_terms(model: Model, replayed: Iterable[TextChange]) -> list[Term]:
    """Return the terms, the commonest first. One that only wraps a listed one in more words is left out."""
    without_memory = replace(model.policy.settings, memory=False)
    model = replace(model, policy=replace(model.policy, settings=without_memory))
    found = list(_replaced_terms(model.learner.history, replayed))
    found.sort(key=lambda pair: (-pair[0].count, len(pair[0].replaces)))

    terms: list[Term] = []
    for term, uses in found:
        wraps_another = any(
            listed.replaces in term.replaces and listed.target in term.target for listed in terms
        )
        if not wraps_another and _is_mostly_applied(term, model, uses[-_FEWEST_CHANGES:]):
            terms.append(term)
    return terms


def _replaced_terms(
    post_edits: Sequence[PostEdit], replayed: Iterable[TextChange]
) -> Iterator[tuple[Term, list[PostEdit]]]:
    """Yield each term that the editors kept replacing, with the post-edits whose output has it."""
    sources = [edit.source.lower() for edit in post_edits]
    foreseen = Counter(
        (change.old, change.new)
        for change in replayed
        if change.kind == REWRITE and change.was_made
    )
    for (old, new), count in foreseen.items():
        if count < _FEWEST_CHANGES - 1:  # the first of them could not be foreseen
            continue
        if (
            not (_is_phrase(old) and _is_phrase(new))
            or _letters(old) == _letters(new)
            or _is_grammar(old, new)
        ):
            continue
        uses = [
            edit for edit in post_edits if old in edit.output and any(find_phrase(old, edit.output))
        ]
        made = [
            edit
            for edit in uses
            if edit.post_edit.count(new) > edit.output.count(new) or new in old
        ]
        least_share = _LEAST_SHARE_OF_A_FORM if _are_forms_of_one_word(old, new) else _LEAST_SHARE
        is_varied = len({edit.source or edit.output for edit in made}) > 1
        if is_varied and len(made) >= max(_FEWEST_CHANGES, least_share * len(uses)):
            yield Term(_source_term(made, sources, len(old.split())), new, old, len(made)), uses


def _is_mostly_applied(term: Term, model: Model, uses: Sequence[PostEdit]) -> bool:
    drafts = model.correct([edit.output for edit in uses], [edit.source for edit in uses])
    applied = sum(
        draft.text.count(term.target) > draft.original.count(term.target) for draft in drafts
    )
    return 2 * applied > len(uses)


def _letters(text: str) -> str:
    return text.lower().replace("’", "'").replace("\u00a0", " ")


def _is_phrase(text: str) -> bool:
    return ["".join(run) for run in runs_of_words(text)] == [text] and not is_particle(text)


def _is_grammar(old: str, new: str) -> bool:
    is_short = min(len(old), len(new)) <= _LONGEST_GRAMMAR_WORD and len(old + new) < 8
    return (old != old.upper() and is_short) or min(len(old), len(new)) == 1


def _are_forms_of_one_word(old: str, new: str) -> bool:
    shorter, longer = sorted((old, new), key=len)
    letters = iter(longer)
    return all(letter in letters for letter in shorter) and longer.islower()


def _source_term(made: Sequence[PostEdit], sources: Sequence[str], length: int) -> str:
    """The phrase that goes best with these segments, by Dice's coefficient; or none, if unrelated ones tie.

    Of equals that hold all the words that go as well alone, it is one of about this length.
    """
    found, spelled = Counter[str](), dict[str, str]()
    for each in made:
        spans = ((run, at) for run in runs_of_words(each.source) for at in range(len(run)))
        sizes = range(1, _LONGEST_SOURCE_TERM + 1)
        phrases = [
            "".join(run[at : at + size]).strip()
            for run, at in spans
            if run[at] != " "
            for size in sizes
        ]
        spelled = (own := {phrase.lower(): phrase for phrase in phrases}) | spelled
        found.update(own.keys())
    dice = {}
    for phrase, count in (each for each in found.most_common(20) if 2 * each[1] > len(made)):
        holders = sum(any(find_phrase(phrase, each)) for each in sources if phrase in each)
        dice[phrase] = 2 * count / (len(made) + holders)
    best = max(dice.values(), default=0)
    words = {
        phrase
        for phrase in dice
        if dice[phrase] == best and sum(map(len, runs_of_words(phrase))) == 1
    }
    equals = [
        phrase
        for phrase in dice
        if dice[phrase] == best >= _LEAST_DICE and all(word in phrase for word in words)
    ]
    return (
        spelled[min(equals, key=lambda phrase: abs(len(phrase.split()) - length))] if equals else ""
    )
