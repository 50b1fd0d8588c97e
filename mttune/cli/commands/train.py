"""`mttune train`: train an n-gram language model, or a model for the AM-FM metric.

`options.library_keywords(locals())` turns the command's arguments into keywords for the library,
without the unset ones and those that only affect printing. AM-FM scores adequacy in a latent
semantic space, and fluency with a language model.
"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option, Typer

import mttune
from mttune.cli import options
from mttune.cli.output import print_json
from mttune.errors import InputError

command = Typer(help="Train a language model or an AM-FM model.", rich_markup_mode=None)

_Order = Annotated[int, Option(metavar="N", help="Length of the language model's longest n-gram.")]
_Tokenize = Annotated[
    str | None,
    Option(
        metavar="NAME",
        help="Tokeniser: none, words, alnum, char, 13a, intl or zh. The default depends on"
        " the text's script.",
    ),
]
_Lowercase = Annotated[bool, Option(help="Ignore case.")]
_TARGET_HELP = "Target-language text, one sentence per line; or a table or CAT file."


@command.command()
def lm(
    output: Annotated[
        Path, Option("-o", "--output", metavar="ARPA", help="File to write; gzipped if named .gz.")
    ],
    text: Annotated[Path | None, Argument(metavar="TEXT", help=_TARGET_HELP)] = None,
    target: Annotated[
        Path | None, Option("--tgt", metavar="TEXT", help="Another way to give TEXT.")
    ] = None,
    order: _Order = 3,
    tokenize: _Tokenize = None,
    lowercase: _Lowercase = False,
    lang: options.Language = None,
    encoding: options.Encoding = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Train a Kneser-Ney n-gram model, and write it as an ARPA file."""
    keywords = options.library_keywords(locals(), exclude=["text", "target"])
    training_text = text or target
    if training_text is None or (text and target):
        raise InputError("give the training text once: as the argument, or as --tgt")
    trained = mttune.train_lm(training_text, **keywords)
    if as_json:
        print_json(trained)
    else:
        # `trained.ngrams` has the number of n-grams of each length, from 1.
        ngrams = ", ".join(
            f"{count:,} {length}-grams" for length, count in enumerate(trained.ngrams, 1)
        )
        print(f"wrote {output}: {ngrams}, from {trained.sentences:,} sentences")


@command.command()
def amfm(
    target: Annotated[Path, Option("--tgt", metavar="TEXT", help=_TARGET_HELP)],
    output: Annotated[Path, Option("-o", "--output", metavar="MODEL", help="File to write.")],
    sources: Annotated[
        Path | None,
        Option(
            "--src",
            metavar="TEXT",
            help="The parallel source text. Without it, the model is monolingual.",
        ),
    ] = None,
    dimensions: Annotated[
        int, Option(metavar="N", help="Dimensions of the latent semantic space.")
    ] = 1000,
    sample: Annotated[
        int, Option(metavar="N", help="Build that space from at most this many sentences.")
    ] = 10_000,
    order: _Order = 3,
    tokenize: _Tokenize = None,
    lowercase: _Lowercase = True,
    seed: options.Seed = 0,
    lang: options.Language = None,
    encoding: options.Encoding = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Train the semantic space and the language model of the amfm metric."""
    trained = mttune.train_amfm(target, **options.library_keywords(locals(), exclude=["target"]))
    if as_json:
        print_json(trained)
    else:
        size = f"{trained.dimensions:,} dimensions"
        print(f"wrote {output}: {size}, from {trained.sentences:,} sentences")
        print(f"use it as -m amfm:model={output}")
