"""The glossary: terms that the post-editors keep replacing, and that the model replaces too."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace

from mttune.corpus.glossary import Term
from mttune.corrections.model import Model
from mttune.corrections.records import REWRITE, PostEdit, TextChange
from mttune.language.phrases import find_phrase, is_particle, runs_of_words

_FEWEST_CHANGES, _LEAST_SHARE = 3, 0.5
_LEAST_SHARE_OF_A_FORM = 0.8  # a change between forms of one word is grammar, unless it is nearly always made
_LONGEST_GRAMMAR_WORD, _LONGEST_SOURCE_TERM = 3, 4
_LEAST_DICE = 0.5


def recurring_terms(model: Model, replayed: Iterable[TextChange]) -> list[Term]:
    """The commonest first. A change that only wraps a listed one in more words is left out."""
    post_edits = model.learner.history
    without_memory = replace(model.policy.settings, memory=False)
    model = replace(model, policy=replace(model.policy, settings=without_memory))
    foreseen = Counter((change.old, change.new) for change in replayed if change.kind == REWRITE and change.was_made)
    sources, found = [each.source.lower() for each in post_edits], list[tuple[Term, list[PostEdit]]]()
    for old, new in (pair for pair, count in foreseen.items() if count >= _FEWEST_CHANGES - 1):
        if not (_is_phrase(old) and _is_phrase(new)) or _letters(old) == _letters(new) or _is_grammar(old, new):
            continue
        met = [each for each in post_edits if old in each.output and any(find_phrase(old, each.output))]
        made = [each for each in met if each.post_edit.count(new) > each.output.count(new) or new in old]
        least = _LEAST_SHARE_OF_A_FORM if _are_forms_of_one_word(old, new) else _LEAST_SHARE
        is_varied = len({each.source or each.output for each in made}) > 1
        if is_varied and len(made) >= max(_FEWEST_CHANGES, least * len(met)):
            term = Term(_source_term(made, sources, len(old.split())), new, old, len(made))
            found.append((term, met[-_FEWEST_CHANGES:]))
    terms: list[Term] = []
    for term, latest in sorted(found, key=lambda pair: (-pair[0].count, len(pair[0].replaces))):
        if not any(each.replaces in term.replaces and each.target in term.target for each in terms):
            drafts = model.correct([each.output for each in latest], [each.source for each in latest])
            applied = sum(draft.text.count(term.target) > draft.original.count(term.target) for draft in drafts)
            terms += [term] * (2 * applied > len(latest))
    return terms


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
        phrases = ["".join(run[at : at + size]).strip() for run, at in spans if run[at] != " " for size in sizes]
        spelled = (own := {phrase.lower(): phrase for phrase in phrases}) | spelled
        found.update(own.keys())
    dice = {}
    for phrase, count in (each for each in found.most_common(20) if 2 * each[1] > len(made)):
        holders = sum(any(find_phrase(phrase, each)) for each in sources if phrase in each)
        dice[phrase] = 2 * count / (len(made) + holders)
    best = max(dice.values(), default=0)
    words = {phrase for phrase in dice if dice[phrase] == best and sum(map(len, runs_of_words(phrase))) == 1}
    equals = [
        phrase for phrase in dice if dice[phrase] == best >= _LEAST_DICE and all(word in phrase for word in words)
    ]
    return spelled[min(equals, key=lambda phrase: abs(len(phrase.split()) - length))] if equals else ""
