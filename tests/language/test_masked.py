import json

import numpy as np
import pytest
from safetensors.numpy import load_file, save_file
from scipy.special import erf, log_softmax

from mttune import InputError, score
from mttune.language.encoder.masked import load_masked_model
from tests.metrics.bertscore.toy import SPECIAL, WIDTH, plain_states, write_toy

HEADS = {
    "bert": (
        "cls.predictions.transform.dense",
        "cls.predictions.transform.LayerNorm",
        "cls.predictions.bias",
    ),
    "xlm-roberta": ("lm_head.dense", "lm_head.layer_norm", "lm_head.bias"),
}
LETTERS = "abcdefghijklmnopqrstuvwxyz"
WORDS = [*LETTERS, *map(str, range(1500))]  # more than one block of the vocabulary
MASK = len(SPECIAL)


def write_masked(folder, kind="bert", mask="[MASK]", positions=None):
    tensors = load_file(write_toy(folder, [mask, *WORDS], kind) / "model.safetensors")
    dense, norm, bias = HEADS[kind]
    shapes = {f"{dense}.weight": (WIDTH, WIDTH), bias: MASK + 1 + len(WORDS)}
    shapes |= dict.fromkeys([f"{dense}.bias", f"{norm}.weight", f"{norm}.bias"], WIDTH)
    if positions:
        shapes["embeddings.position_embeddings.weight"] = (positions, WIDTH)
    chance = np.random.default_rng(1)
    tensors |= {
        name: chance.normal(0, 0.5, shape).astype(np.float32) for name, shape in shapes.items()
    }
    save_file(tensors, folder / "model.safetensors")
    return str(folder)


def plain_scores(folder, kind, letters):
    """The log-probability of each capital letter, masked alone."""
    tensors, (dense, norm, bias) = load_file(folder / "model.safetensors"), HEADS[kind]
    ids, scores = [0, *(MASK + 1 + WORDS.index(each) for each in letters.lower()), 2], []
    for at in (n for n, each in enumerate(letters, 1) if each.isupper()):
        x = plain_states(folder, [*ids[:at], MASK, *ids[at + 1 :]], 0 if kind == "bert" else 2)[
            -1, at
        ]
        x = tensors[f"{dense}.weight"] @ x + tensors[f"{dense}.bias"]
        x = x * (1 + erf(x / np.sqrt(2))) / 2
        x = (x - x.mean()) / x.std() * tensors[f"{norm}.weight"] + tensors[f"{norm}.bias"]
        scores.append(
            log_softmax(tensors["embeddings.word_embeddings.weight"] @ x + tensors[bias])[ids[at]]
        )
    return scores


@pytest.mark.parametrize(("kind", "mask"), [("bert", "[MASK]"), ("xlm-roberta", "<mask>")])
@pytest.mark.parametrize(
    "texts",  # capitals mark the pieces that count; the tokenizer ignores case
    [
        ("abCDEFGhi", "abCDXFGhi"),
        ("aBCDEf", "aBCXDEf"),
        ("ABCd", "BCd"),
        ("abCD", "abCDD"),
        ("ABCdefgHIJKl", "AXBCdefgHIXJKl"),
        ("AXBCdefGHIJk", "ABCdefGHXIJk"),
        ("ABCDEFg", "AXCYEFg"),
        ("abcdeABCDEabcde", "abcdeABXDEabcde"),
        ("", "AB"),
        ("abc", "abc"),
    ],
)
def test_it_equals_the_plain_forward_pass(tmp_path, kind, mask, texts):
    model = load_masked_model(write_masked(tmp_path, kind, mask))
    old, new = (plain_scores(tmp_path, kind, text) for text in texts)
    found = model.log_probabilities(*map(" ".join, texts))
    assert [each.tolist() for each in found] == [
        pytest.approx(old, abs=1e-4),
        pytest.approx(new, abs=1e-4),
    ]


def test_only_the_near_context_is_seen(tmp_path):
    model = load_masked_model(write_masked(tmp_path, positions=200))
    near = f"{LETTERS[:22]}ABXCD{LETTERS[:22]}"
    before, after = (
        " ".join(LETTERS * 9 + middle + LETTERS * 9) for middle in (near, near.replace("X", "Y"))
    )
    assert model.log_probabilities(before, after)[0] == pytest.approx(
        plain_scores(tmp_path, "bert", near), abs=1e-4
    )


def test_a_change_may_be_longer_than_the_model_takes(tmp_path):
    old, new = load_masked_model(write_masked(tmp_path)).log_probabilities("a " * 90, "b " * 70)
    assert (len(old), len(new)) == (90, 70)
    assert old[45] == pytest.approx(
        plain_scores(tmp_path, "bert", "a" * 18 + "A" + "a" * 18)[0], abs=1e-4
    )


def test_a_name_is_fetched_only_on_request_and_read_once(tmp_path, monkeypatch):
    def download(name, allow_patterns, local_files_only):
        if local_files_only:
            raise FileNotFoundError(name)
        return tmp_path

    model = load_masked_model(write_masked(tmp_path))
    monkeypatch.setattr("huggingface_hub.snapshot_download", download)
    with pytest.raises(InputError, match="add fetch=true"):
        load_masked_model("some/model")
    assert load_masked_model("some/model", fetch=True) is model


def test_other_models_are_refused(tmp_path):
    with pytest.raises(InputError, match="has no masked-LM head"):
        load_masked_model(str(write_toy(tmp_path, ["[MASK]"])))
    with pytest.raises(InputError, match="has no mask token"):
        load_masked_model(write_masked(tmp_path, mask="other"))
    write_masked(tmp_path)
    config = tmp_path / "config.json"
    config.write_text(json.dumps(json.loads(config.read_text()) | {"tie_word_embeddings": False}))
    with pytest.raises(InputError, match="tied word embeddings"):
        load_masked_model(str(tmp_path))


@pytest.mark.slow
def test_xlm_roberta_agrees_with_transformers_and_dislikes_stray_words(pretrained):
    """The figures are from transformers 5.27.1 with PyTorch 2.13.0."""
    model = load_masked_model(pretrained("FacebookAI/xlm-roberta-base"))
    clean = "La méthode est exposée dans le modèle que nous avons publié hier."
    texts = [
        clean.replace(*each)
        for each in [("dans le", "dans au le"), ("nous", "nous nous"), ("exposée", "présentée")]
    ]
    changes = [
        new.sum() - old.sum()
        for old, new in (model.log_probabilities(clean, text) for text in texts)
    ]
    assert changes == pytest.approx([-22.6085, -10.1866, 2.9550], abs=0.005)
    assert [model.keeps_fluency(clean, text) for text in texts] == [False, False, True]


@pytest.mark.parametrize(
    ("config", "masked", "cause"),
    [
        ({"model_type": "t5"}, False, "is a model of type t5"),
        ({"model_type": "t5"}, True, "is a model of type t5"),
        ({"architectures": ["BertModel"]}, True, "has no masked-LM head"),
        ({"tie_word_embeddings": False}, True, "tied word embeddings"),
    ],
)
def test_a_model_is_refused_before_its_weights_are_fetched(
    tmp_path, monkeypatch, config, masked, cause
):
    asked = []
    (tmp_path / "config.json").write_text(json.dumps(config))
    monkeypatch.setattr(
        "huggingface_hub.snapshot_download",
        lambda _, allow_patterns, **__: asked.extend(allow_patterns) or tmp_path,
    )
    with pytest.raises(InputError, match=f"a/b.*{cause}"):
        load_masked_model("a/b", fetch=True) if masked else score(
            ["a"], ["a"], "bertscore:model=a/b,fetch=true"
        )
    assert asked == ["config.json"]
