import json
import shutil
import subprocess
import sys
from dataclasses import replace

import pytest

import mttune
from mttune.pipeline.decoding.output_faults import wrong_language_fault
from mttune.systems.huggingface import HuggingFace
from tests.tiny_models import FAMILIES, ROWS, greedy, libraries, write_model

SOURCES = [row.source for row in ROWS[:6]]
GERMAN = "translate English to German: "
# As each family's own documentation has it: the tokeniser's options, those of `generate`, and a
# source's first token.
USAGE = {
    "t5": ({}, {}, ""),
    "opus": ({}, {}, ""),
    "opus-multi": ({}, {}, ">>deu<<"),
    "m2m100": ({"src_lang": "fr"}, {"forced_bos_token_id": "__de__"}, ""),
    "nllb": ({"src_lang": "fra_Latn"}, {"forced_bos_token_id": "deu_Latn"}, ""),
    "mbart": ({"src_lang": "fr_XX"}, {"decoder_start_token_id": "de_DE"}, ""),
    "mbart50": ({"src_lang": "fr_XX"}, {"forced_bos_token_id": "de_DE"}, ""),
}


@pytest.fixture(scope="module")
def models(tmp_path_factory):
    folder = tmp_path_factory.mktemp("models")
    return {family: write_model(family, folder / family) for family in FAMILIES}


@pytest.fixture(scope="module")
def t5(pretrained, tmp_path_factory):
    libraries()
    converted = tmp_path_factory.mktemp("converted")
    return {
        "kind": "huggingface",
        "model": pretrained("google-t5/t5-small"),
        "fetch": True,
        "converted": converted,
    }


def translate(model, tmp_path, **settings):
    system = {
        "kind": "huggingface",
        "model": model,
        "converted": tmp_path / "converted",
        **settings,
    }
    return mttune.translate(
        {"system": system, "params": {"max_decoding_length": 12}}, SOURCES
    ).translations


@pytest.mark.slow
def test_decoding_leaves_pytorch_its_threads(models, tmp_path):
    torch, _ = libraries()
    usual = torch.get_num_threads()
    torch.set_num_threads(5)
    try:
        translate(models["t5"], tmp_path)
        assert torch.get_num_threads() == 5
    finally:
        torch.set_num_threads(usual)


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES)
def test_each_family_writes_what_transformers_writes_and_is_trained_as_it_would_be(
    models, family, tmp_path
):
    languages, options, first = USAGE[family]
    settings = {"source_lang": "fr" if languages else "en", "target_lang": "de-DE"}
    sources = [first + text for text in SOURCES]
    written = greedy(models[family], sources, 12, languages, **options)
    wanted = [
        text.removeprefix("__de__").strip() for text in written
    ]  # a new M2M100 tokeniser leaves it in
    assert len(set(wanted)) > 1
    assert translate(models[family], tmp_path, **settings) == wanted

    system = HuggingFace.create({"model": models[family], **settings})
    model, labels = (
        system.load_model(),
        system.tokenizer(text_target=ROWS[0].edited, return_tensors="pt").input_ids,
    )
    read = []
    model.get_decoder().register_forward_pre_hook(
        lambda _, __, given: read.append(given["input_ids"]), with_kwargs=True
    )
    model(input_ids=labels, labels=labels)
    assert (
        system.target_ids(ROWS[0].edited)[:-1]
        == read[0][0].tolist()[: -1 if family == "mbart" else None]
    )
    system.save(model, tmp_path / "saved")
    assert greedy(tmp_path / "saved", sources, 12) == written


@pytest.mark.slow
def test_t5_small_writes_what_transformers_writes(t5):
    found = mttune.translate({"system": t5 | {"prefix": GERMAN}}, [*SOURCES, ""]).translations
    assert found == [*greedy(t5["model"], [GERMAN + text for text in SOURCES]), ""]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("prefix", "lang", "message"),
    [
        (
            None,
            None,
            "prefix must be one that this model translates with: 'translate English to German:'",
        ),
        ("translate English to Spanish: ", None, "prefix must be one"),
        ("translate English to French: ", "de", "asks for fr, but the target language is de"),
        ("translate English to French: ", None, "not to be in the references' language"),
    ],
)
def test_a_wrong_prefix_is_refused(t5, tmp_path, prefix, lang, message):
    text = {
        "source": [row.source for row in ROWS[:14]],
        "references": [row.edited for row in ROWS[:14]],
    }
    config = {
        "system": t5 | {"prefix": prefix},
        "lang": lang,
        "tune": text,
        "params": {"beam_size": [1, 2]},
    }
    with pytest.raises(mttune.MttuneError, match=f"{message}.*check_start = false"):
        mttune.tune(config, tmp_path)


def test_only_a_translation_into_another_language_is_taken_for_one():
    sources, raw, edited = zip(*ROWS[:40], strict=True)
    assert wrong_language_fault(sources, raw, edited) is None
    assert wrong_language_fault(sources, [text[::-1] for text in raw], edited)
    assert (
        wrong_language_fault(sources, ["noise " * 9] * 40, edited) is None
    )  # as from a model that is still to learn


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "settings", "message"),
    [
        ("opus", {"target_lang": "fr"}, "this model's target_lang is de, not fr"),
        ("opus-multi", {}, "needs target_lang"),
        ("m2m100", {"target_lang": "de"}, "needs source_lang"),
        ("nllb", {"source_lang": "en", "target_lang": "zh"}, "may be zho_Hans or zho_Hant"),
        ("mbart", {"source_lang": "en", "target_lang": "cy"}, "unknown target_lang 'cy'"),
    ],
)
def test_a_wrong_language_is_refused(models, tmp_path, family, settings, message):
    with pytest.raises(mttune.InputError, match=message):
        translate(models[family], tmp_path, **settings)


def _with_config(folder, **changes):
    (folder / "config.json").write_text(
        json.dumps(json.loads((folder / "config.json").read_text()) | changes)
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (
            lambda path: (path / "model.safetensors").rename(path / "pytorch_model.bin"),
            "pickle.*save_pretrained",
        ),
        (
            lambda path: (path / "model.safetensors").write_text("version 1"),
            "cannot load the model",
        ),
        (lambda path: (path / "tokenizer.json").unlink(), "tokeniser|cannot load"),
        (lambda path: _with_config(path, num_layers=2), "lacks some of the model's weights"),
        (
            lambda path: _with_config(
                path, model_type="own", auto_map={"AutoConfig": "own.Config"}
            ),
            "runs no code",
        ),
    ],
)
def test_a_folder_that_cannot_be_used_says_why(models, tmp_path, damage, message):
    damage(shutil.copytree(models["t5"], tmp_path / "model"))
    with pytest.raises(mttune.InputError, match=message):
        translate(tmp_path / "model", tmp_path)


@pytest.mark.slow
def test_a_model_is_converted_once_and_again_when_it_changes(models, tmp_path):
    folder = shutil.copytree(models["t5"], tmp_path / "model")
    system = HuggingFace.create({"model": folder, "converted": tmp_path / "converted"})
    written = (first := system.converted_model() / "model.bin").stat().st_mtime_ns
    assert replace(system).converted_model().joinpath("model.bin").stat().st_mtime_ns == written
    _with_config(folder, dropout_rate=0.3)
    assert replace(system).converted_model() != first.parent


def test_pytorch_is_not_imported_by_the_rest():
    code = (
        "import sys, mttune.tuner.tuning, mttune.pipeline.live; "
        "assert not {'torch', 'transformers'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
