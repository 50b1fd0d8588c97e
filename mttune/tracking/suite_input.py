"""Reading the test set that is given to `History.add`, into the form in which a suite stores it.

A suite is a test set with its metrics. It stores the test set as a dictionary of "parts", which
`suite.py` describes. The first version must bring the test set. A later one may add or replace
parts. A version is one output of a system on the test set.
"""

from dataclasses import asdict, replace
from typing import Any

from mttune.corpus.against_test_set import load_labels
from mttune.corpus.glossary import read_glossary, with_job_languages
from mttune.corpus.loading import LoadedTestSet, NoReferences, load_test_set
from mttune.corpus.read_options import ALL, ReadOptions
from mttune.corpus.testset import Corpus, Provenance, References, Text
from mttune.errors import InputError
from mttune.support.files import PathLike
from mttune.tracking.suite import Suite
from mttune.tracking.unscored import split_off_unscored


def read_test_set_parts(
    suite: Suite,
    output: Any,
    references: References | None,
    sources: Text | None,
    docs: Text | None,
    domains: Text | None,
    options: ReadOptions,
) -> tuple[dict[str, Any], Provenance]:
    """Return the parts of a test set that were given, and the record of how their files were read.

    A new suite takes every part that its files hold. An existing one takes sources and document ids
    only if they were given as arguments.

    `output` is the version's output, whose file may hold a new suite's test set too. It is None if
    the output comes from a function or a run folder.
    """
    parts: dict[str, Any] = {}
    if suite.is_new or references is not None or sources is not None:
        loaded = _load_test_set(suite, output, references, sources, docs, options)
        corpus, unscored = split_off_unscored(suite, loaded)
        if unscored or suite.unscored:
            parts["unscored"] = [message._asdict() for message in unscored]
        if corpus.has_references:
            parts["references"] = [list(texts) for texts in corpus.references]
        if suite.is_new or sources is not None:
            parts["sources"] = corpus.sources
        if suite.is_new or docs is not None:
            parts["docs"] = corpus.docs
        # The layout has the keys by which the rows of later outputs are paired with the test set.
        if corpus.provenance.layout:
            parts["layout"] = corpus.provenance.layout.stored_form()
    else:
        corpus = suite.corpus
        if docs is not None:
            parts["docs"] = load_labels(docs, "document", corpus, options)

    if suite.is_new and not options.lang:
        parts["lang"] = _language_of_files(corpus)
    else:
        parts["lang"] = options.lang
    if options.raw_text:
        parts["raw_text"] = options.raw_text
    if domains is not None:
        parts["domains"] = load_labels(domains, "domain", corpus, options)

    present_parts = {key: part for key, part in parts.items() if part is not None}
    return present_parts, corpus.provenance


def read_glossary_part(
    glossary: PathLike, suite: Suite, provenance: Provenance, options: ReadOptions
) -> list[dict[str, Any]]:
    """Return a glossary's terms for a suite's languages, in the form that the suite stores.

    `provenance` records how the test set's files were read, if this call was given any.
    """
    if suite.corpus.sources is None:
        raise InputError("a glossary's terms are looked for in the source; give it with -s")
    options = with_job_languages(suite.read_options(options), provenance.inputs)
    return [asdict(term) for term in read_glossary(glossary, options)]


def _load_test_set(
    suite: Suite,
    output: Any,
    references: References | None,
    sources: Text | None,
    docs: Text | None,
    options: ReadOptions,
) -> LoadedTestSet:
    """Load the test set from the references and sources, or else from the output's own file."""
    is_in_output_file = references is None and sources is None
    if is_in_output_file and output is None:
        raise InputError(f"suite {suite.name!r} is new: give its references (-r), or sources (-s)")

    # The output is passed only so that its table is searched for references, and needs no name.
    outputs = {"": output} if is_in_output_file else {}
    try:
        loaded = load_test_set(
            outputs,
            references,
            sources,
            docs,
            options,
            wants_references=is_in_output_file,
            # Without references, only an output shows the target language's plural forms.
            forms_of=output if suite.is_new else suite.checked_corpus,
        )
    except NoReferences as error:
        raise InputError(f"suite {suite.name!r} is new: {error}") from None

    corpus = loaded.corpus
    # `take` selects a CAT file's segments by their state and origin. `ALL` ignores both.
    is_shorter = not suite.is_new and len(corpus) < len(suite.corpus)
    is_locale_source = references is None and corpus.keys is not None  # it has no states
    if is_shorter and not is_locale_source and options.take is None:
        # The suite may have been stored with rows that are now left out by default.
        options = replace(options, take=ALL)
        all_rows = load_test_set(
            {}, references, sources, docs, options, wants_references=False, forms_of=suite.corpus
        )
        if len(all_rows.corpus) == len(suite.corpus):
            return all_rows
    return loaded


def _language_of_files(corpus: Corpus) -> str | None:
    """Return the first target language that one of the corpus's files names, or else its own."""
    for file in corpus.provenance.inputs:
        if file.lang:
            return file.lang
    return corpus.lang
