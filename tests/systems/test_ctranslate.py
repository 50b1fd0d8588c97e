import json
import shutil
import string
from pathlib import Path

import numpy as np
import pytest

import mttune
from mttune.corpus.text import read_lines
from mttune.pipeline.migration.fingerprints import earlier_fingerprint
from mttune.systems.ctranslate import CTranslate2

ctranslate2 = pytest.importorskip("ctranslate2")

ARABIC, LATIN = zip(
    *(line.split("\t") for line in read_lines(Path(__file__).with_name("names.tsv"))[1:]),
    strict=True,
)


@pytest.fixture
def system(data):
    return {"kind": "ctranslate2", "model": data / "models/ct2-ar-translit", "tokens": "char"}


@pytest.fixture
def config(system, write):
    parts = {
        part: {
            "source": write(f"{part}.src", list(ARABIC[n::2])),
            "references": write(f"{part}.ref", list(LATIN[n::2])),
        }
        for n, part in enumerate(["tune", "test"])
    }
    return {"metric": "edit-cost:tokenize=char", "system": system, **parts}


def test_options_reach_the_model(system):
    options = {
        "beam_size": 3,
        "length_penalty": 0.2,
        "repetition_penalty": 1.4,
        "coverage_penalty": 0.1,
    }
    direct = ctranslate2.Translator(str(system["model"])).translate_batch(
        list(map(list, ARABIC)), **options
    )
    ours = mttune.translate({"system": system}, [*ARABIC, ""], options).translations
    assert ours == ["".join(result.hypotheses[0]) for result in direct] + [""]
    assert ours[:-1] != mttune.translate({"system": system}, list(ARABIC)).translations


def test_greedy_search_ignores_the_coverage_penalty(system):
    outputs = [
        mttune.translate(
            {"system": system}, list(ARABIC), {"beam_size": 1, "coverage_penalty": penalty}
        ).translations
        for penalty in (0.0, 0.5)
    ]
    assert outputs[0] == outputs[1]


def test_the_default_search_covers_its_whole_space_without_a_fault(config, tmp_path):
    result = mttune.tune(config, tmp_path / "run", trials=25)
    assert "failed" not in {trial.state for trial in result.trials}
    assert result.tune.tuned <= result.tune.start


def test_tuning_mends_a_bad_setting_of_the_real_model(config, tmp_path):
    params = {
        "no_repeat_ngram_size": {"start": 1, "low": 0, "high": 3},
        "beam_size": {"low": 1, "high": 4},
    }
    result = mttune.tune(config | {"params": params}, tmp_path / "run")
    assert result.params["no_repeat_ngram_size"] != 1
    assert result.significant


def test_its_n_best_lists_go_through_the_loop(config, tmp_path):
    config["system"]["nbest_size"] = 8
    result = mttune.tune(config, tmp_path / "run", optimizer="mert", restarts=2)
    assert result.tune.oracle < result.tune.tuned < result.tune.start
    assert result.params["length"] != 0


def test_sentencepiece_tokens(system, write, tmp_path):
    sentencepiece = pytest.importorskip("sentencepiece")
    sentencepiece.SentencePieceTrainer.train(
        input=write("text", [*ARABIC, *LATIN]),
        model_prefix=tmp_path / "pieces",
        model_type="char",
        add_dummy_prefix=False,
        character_coverage=1.0,
        minloglevel=2,
    )
    by_pieces = system | {"tokens": "sentencepiece", "source_spm": tmp_path / "pieces.model"}
    outputs = [
        mttune.translate({"system": each}, list(ARABIC[:20])).translations
        for each in (system, by_pieces)
    ]
    assert outputs[0] == outputs[1]


def test_a_damaged_model_is_named(system, tmp_path):
    shutil.copytree(system["model"], tmp_path / "model", copy_function=shutil.copyfile)
    (tmp_path / "model/model.bin").write_bytes(b"\6\0\0\0")
    with pytest.raises(mttune.InputError, match="CTranslate2 cannot load it"):
        mttune.translate({"system": system | {"model": tmp_path / "model"}}, ["a"])


def test_output_that_is_cut_off_gets_a_notice(system, caplog):
    assert not mttune.translate({"system": system}, list(ARABIC[:5])).gaps
    assert "max_decoding_length" not in caplog.text
    gaps = mttune.translate({"system": system}, list(ARABIC[:5]), {"max_decoding_length": 2}).gaps
    assert [gap.kind for gap in gaps] == ["cut off"] * 5
    assert "cut translations off at max_decoding_length (2 tokens)" in caplog.text


def endless_model(folder, encoder_positions=None, decoder_positions=None):
    """A model whose weights are all equal, so that it never ends a translation."""
    specs = ctranslate2.specs
    spec = specs.TransformerSpec.from_config(1, 1)

    def fill(layer, name, value):
        if value is None:
            rows = (
                6
                if name.endswith("embeddings/weight")
                or "embeddings_" in name
                or "projection" in name
                else 4
            )
            is_fused = "self_attention/linear_0" in name or "/attention/linear_1" in name
            rows *= (3 if "self_attention" in name else 2) if is_fused else 1
            setattr(
                layer,
                name.rpartition("/")[2],
                np.ones((rows, 4) if name.endswith("weight") else rows, np.float32),
            )

    specs.model_spec.visit_spec(spec, fill)
    for part, positions in [(spec.encoder, encoder_positions), (spec.decoder, decoder_positions)]:
        if positions:
            part.position_encodings.encodings = np.zeros((positions, 4), np.float32)
    for register in (spec.register_source_vocabulary, spec.register_target_vocabulary):
        register(["<unk>", "<s>", "</s>", "a", "b", "c"])
    spec.validate()
    spec.optimize()
    spec.save(str(folder))
    return {"kind": "ctranslate2", "model": folder}


def test_the_limit_on_output_follows_each_source_unless_one_is_given(tmp_path):
    def lengths(system, **params):
        sources = ["a b", " ".join("b" * 300)]
        lines = mttune.translate(
            {"system": system, "params": params}, sources, {"beam_size": 1}
        ).translations
        return [len(line.split()) for line in lines]

    system = endless_model(tmp_path)
    assert lengths(system) == [256, 1024]
    assert lengths(system, max_decoding_length=256) == [256, 256]
    (tmp_path / "short").mkdir()
    assert lengths(endless_model(tmp_path / "short", decoder_positions=400)) == [256, 400]


def test_a_source_that_is_too_long_is_named(tmp_path):
    system = endless_model(tmp_path, encoder_positions=8)
    with pytest.raises(
        mttune.SystemFailure,
        match=r"the source 'b b .* has 20 tokens, and the model takes at most 8",
    ):
        mttune.translate({"system": system}, ["a", " ".join("b" * 20)])


@pytest.mark.parametrize("patience", [0.1, 0.5, 0.9])
def test_low_patience_still_fills_the_list(system, patience):
    lines = mttune.translate(
        {"system": system | {"nbest_size": 5}},
        list(ARABIC[:3]),
        {"patience": patience, "beam_size": 7},
        nbest=True,
    )
    assert len(lines.translations) == 15


@pytest.fixture
def tokenizer(system, write):
    """It cuts text into letters, and has a limit on length that must not apply."""
    pytest.importorskip("tokenizers")
    letters = ["<unk>", *sorted(set("".join(ARABIC + LATIN) + string.ascii_letters))]
    content = {
        "version": "1.0",
        "truncation": {
            "direction": "Right",
            "max_length": 2,
            "strategy": "LongestFirst",
            "stride": 0,
        },
        "added_tokens": [],
        "decoder": {"type": "Fuse"},
        "pre_tokenizer": {"type": "WhitespaceSplit"},
        "model": {
            "type": "BPE",
            "unk_token": "<unk>",
            "vocab": {x: n for n, x in enumerate(letters)},
            "merges": [],
        },
    }
    return {
        "kind": "ctranslate2",
        "model": system["model"],
        "tokenizer": write("t.json", json.dumps(content)),
    }


def test_a_tokenizer_file_and_a_text_prefix(system, tokenizer):
    names = list(ARABIC[:20])
    direct = ctranslate2.Translator(str(system["model"])).translate_batch(
        [list(names[0] + name) for name in names]
    )
    ours = mttune.translate(
        {"system": tokenizer | {"prefix": f"{names[0]} "}}, [*names, ""]
    ).translations
    assert ours == ["".join(result.hypotheses[0]) for result in direct] + [""]


@pytest.mark.parametrize(
    "setting",
    [
        {"source_prefix": ["say:"]},
        {"source_suffix": ["<end>"]},
        {"target_prefix": ["deu"]},
        {"prefix": "☃"},
    ],
)
def test_a_prefix_or_suffix_that_the_vocabulary_lacks_is_refused(system, setting):
    with pytest.raises(mttune.InputError, match="the model's vocabulary lacks"):
        mttune.translate({"system": system | setting}, list(ARABIC[:2]))


def test_tokens_of_another_tokeniser_are_refused_and_a_few_get_a_notice(system, caplog):
    with pytest.raises(
        mttune.InputError, match=f"% of the source's tokens, such as '{ARABIC[0]}', are not in"
    ):
        mttune.translate({"system": system | {"tokens": "space"}}, list(ARABIC))
    mttune.translate({"system": system}, list(ARABIC[:20]))
    assert "vocabulary" not in caplog.text
    mttune.translate({"system": system}, [f"{name}☃" for name in ARABIC[:20]])
    assert "over a tenth of the source's tokens" in caplog.text


def test_whole_words_are_refused_for_a_model_of_pieces(write, tmp_path):
    write("source_vocabulary.txt", ["▁", "▁the", "the", "of"])  # a word is often a piece too
    with pytest.raises(mttune.InputError, match="33% of the source's tokens, such as 'size'"):
        CTranslate2.create({"model": tmp_path}).translate(["the size of"] * 20, {})


def test_a_no_break_space_reaches_a_model_that_knows_it(write, tmp_path):
    write("shared_vocabulary.json", json.dumps(["oui\u00a0!", "non", "!"]))
    system = CTranslate2.create({"model": tmp_path})
    assert [system.tokenize_source(text) for text in ("oui\u00a0!", "non\u00a0!")] == [
        ["oui\u00a0!"],
        ["non", "!"],
    ]
    assert system.detokenize(["oui\u00a0!", "non"]) == "oui\u00a0! non"


def test_a_run_of_an_earlier_release_keeps_its_fingerprint():
    assert (
        earlier_fingerprint(CTranslate2(tokens="char", source_suffix=["</s>"], nbest_size=3))
        == "a09ce6093175"
    )
