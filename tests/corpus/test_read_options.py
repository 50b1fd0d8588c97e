from dataclasses import fields

import pytest

import mttune
from mttune.corpus.read_options import ReadKeywords, ReadOptions
from mttune.pipeline.config.keys import Config


def test_every_option_has_a_keyword_and_a_config_key_with_its_default():
    defaults = {
        field.name: field.default for field in fields(ReadOptions) if field.name != "source_lang"
    }
    assert defaults.keys() == ReadKeywords.__annotations__.keys()
    assert {name: getattr(Config(), name) for name in defaults} == defaults


@pytest.mark.parametrize(
    ("function", "arguments", "keyword"),
    [
        ("score", [["a"], ["a"]], "metric"),
        ("score", [["a"], ["a"]], "source_lang"),
        ("compare", [["a"], ["b"], ["a"]], "language"),
        ("tune", [], "second_metric"),
        ("adapt", ["edits.csv", "run"], "join_subwords"),
        ("learn", ["run"], "raw_text"),
        ("apply", ["run", "new.txt"], "blank_unchanged"),
    ],
)
def test_a_keyword_that_a_function_does_not_take_is_refused(function, arguments, keyword):
    with pytest.raises(TypeError, match=f"unexpected keyword argument '{keyword}'"):
        getattr(mttune, function)(*arguments, **{keyword: True})
