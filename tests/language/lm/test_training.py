import pytest

from mttune.language.lm.arpa import read_arpa


@pytest.mark.parametrize("flag", [[], ["--tgt"]])
def test_command_writes_an_arpa_file(cli, write, tmp_path, flag):
    text = write("text", ["a b", "", "b a b"])
    result = cli("train", "lm", *flag, text, "--order", 2, "-o", tmp_path / "lm.gz", "--json").json
    assert result == {"sentences": 2, "ngrams": [5, 5]}
    assert read_arpa(tmp_path / "lm.gz").words == ["<unk>", "<s>", "</s>", "a", "b"]


def test_tokenising_and_an_order_longer_than_any_sentence(cli, write, tmp_path):
    text, output = write("text", ["Hello!"]), tmp_path / "lm"
    assert (
        "0 6-grams"
        in cli(
            "train", "lm", text, "--order=6", "--tokenize=words", "--lowercase", "-o", output
        ).out
    )
    assert read_arpa(output).words[3:] == ["hello", "!"]


@pytest.mark.parametrize(
    ("lines", "options", "message"),
    [
        (["", " "], [], "has no words"),
        (["a", "", "<s> b"], [], "line 3: <s> is reserved"),
        (["a"], ["--order", 0], "order must be at least 1"),
        (["a"], ["--tokenize", "word"], "did you mean 'words'"),
        (["a"], ["--tgt", "other"], "give the training text once"),
    ],
)
def test_bad_input_writes_nothing(cli, write, tmp_path, lines, options, message):
    result = cli("train", "lm", write("text", lines), *options, "-o", tmp_path / "lm")
    assert result.code == 2
    assert message in result.err
    assert not (tmp_path / "lm").exists()
