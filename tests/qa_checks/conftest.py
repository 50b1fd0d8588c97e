import pytest

from mttune.corpus.testset import Corpus
from mttune.qa_checks.checker import Checker


@pytest.fixture
def check():
    """Return a function that gives the violations of one translation."""

    def violations(source, output, lang="de", reference=None, glossary=()):
        references = [(reference,) if reference else ()]
        corpus = Corpus(references, None if source is None else [source], lang=lang)
        return Checker(corpus, [output], glossary).violations([output])

    return violations


@pytest.fixture
def errors(check):
    """Return a function that gives the kinds of one translation's errors, each once."""

    def kinds(*arguments, **keywords):
        return list({found.kind: None for found in check(*arguments, **keywords) if found.is_error})

    return kinds
