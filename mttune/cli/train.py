"""`mttune train`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option, Typer

import mttune
from mttune.cli import options
from mttune.cli.output import print_json
from mttune.errors import InputError

command = Typer(help="Train a language model or an AM-FM model.", rich_markup_mode=None)

_Order = Annotated[int, Option(metavar="N", help="Length of the language model's longest n-gram.")]
_Tokenize = Annotated[str, Option(metavar="NAME", help="Tokeniser: none, words, alnum, char, 13a, intl or zh.")]
_Lowercase = Annotated[bool, Option(help="Ignore case.")]
_TARGET_HELP = "Target-language text, one sentence a line; or a TMX or XLIFF file."


@command.command()
def lm(
    output: Annotated[Path, Option("-o", "--output", metavar="ARPA", help="File to write; gzipped if named .gz.")],
    text: Annotated[Path | None, Argument(metavar="[TEXT]", help=_TARGET_HELP)] = None,
    target: Annotated[Path | None, Option("--tgt", metavar="TEXT", help="The same as the argument.")] = None,
    order: _Order = 3,
    tokenize: _Tokenize = "none",
    lowercase: _Lowercase = False,
    lang: options.Language = None,
    encoding: options.Encoding = None,
    as_json: options.Json = False,
) -> None:
    """Train a Kneser-Ney n-gram model, and write it as an ARPA file."""
    given = text or target
    if given is None or (text and target):
        raise InputError("give the training text once: as the argument, or as --tgt")
    trained = mttune.train_lm(
        given, output, order=order, tokenize=tokenize, lowercase=lowercase, lang=lang, encoding=encoding
    )
    if as_json:
        print_json(trained)
    else:
        ngrams = ", ".join(f"{count:,} {length}-grams" for length, count in enumerate(trained.ngrams, 1))
        print(f"wrote {output}: {ngrams}, from {trained.sentences:,} sentences")
