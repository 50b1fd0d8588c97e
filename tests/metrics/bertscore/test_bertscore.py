import os
import shutil
import subprocess
from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from safetensors.numpy import load_file, save_file
from scipy.special import erf

import mttune
from mttune.language.encoder.model import Encoder, gelu, load_encoder
from mttune.metrics.bertscore.matching import _BoundedCache
from tests.metrics.bertscore.toy import LAYERS, plain_states, write_toy

MINILM = "sentence-transformers/all-MiniLM-L6-v2"
MULTILINGUAL = "sentence-transformers/paraphrase-multilingual-MiniLM-L12-v2"
OUTPUTS = [
    "The cat sat on the mat.",
    "Prices rose by 3% in Zürich last year.",
    "He never answered.",
]
REFERENCES = [
    "A cat was sitting on the rug.",
    "Last year, Zürich's prices went up 3%.",
    "The bridge is closed until May.",
]

texts = st.lists(st.sampled_from("abcdef"), min_size=1, max_size=6).map(" ".join)


def scored(model, outputs, references, options="", **more):
    return (
        mttune.score(outputs, references, f"bertscore:model={model}{options}", **more)
        .systems[0]
        .scores[0]
    )


@pytest.fixture(scope="module", params=[("bert", 0), ("xlm-roberta", 2)])
def family(request, tmp_path_factory):
    return write_toy(tmp_path_factory.mktemp("toy"), "abcdef", request.param[0]), request.param[1]


@given(st.lists(texts, min_size=1, max_size=5))
def test_the_forward_pass_equals_the_plain_one(family, batch):
    encoder = load_encoder(family[0])
    ids = encoder.token_ids(batch)
    for own, found in zip(ids, encoder.vectors(ids, range(LAYERS + 1)), strict=True):
        assert found == pytest.approx(plain_states(family[0], own, family[1]), abs=1e-4)


def test_gelu_equals_scipys():
    x = np.linspace(-30, 30, 4001, dtype=np.float32)[None]
    gelu(found := x.copy(), np.zeros(4001, np.float32))
    assert found == pytest.approx(x * (1 + erf(x / np.sqrt(2))) / 2, abs=1e-5)


@pytest.mark.parametrize("idf", [False, True])
def test_greedy_matching_by_brute_force(toy_encoder, idf):
    outputs, references, encoder = ["a b c", "d d"], ["a c e f", "a d"], load_encoder(toy_encoder)
    holders = Counter(token for ids in encoder.token_ids(references) for token in set(ids))

    def side(own, other, layer):
        ids = encoder.token_ids([own, other])
        one, two = (plain_states(toy_encoder, each)[layer] for each in ids)
        best = [max(u @ v / np.linalg.norm(u) / np.linalg.norm(v) for v in two) for u in one[1:-1]]
        return np.average(
            best, weights=[np.log(3 / (holders[token] + 1)) if idf else 1 for token in ids[0][1:-1]]
        )

    def f(layer):
        precision, recall = (
            np.array([side(*pair[::way], layer) for pair in zip(outputs, references, strict=True)])
            for way in (1, -1)
        )
        return precision, 2 * precision * recall / (precision + recall)

    assert scored(toy_encoder, outputs, references, f",idf={idf}").segments == pytest.approx(
        f(2)[1], abs=1e-5
    )
    assert scored(
        toy_encoder, outputs, references, f",idf={idf},layer=1,recall=0"
    ).segments == pytest.approx(f(1)[0], abs=1e-5)
    assert scored(
        toy_encoder, outputs, references, f",idf={idf},mix.0=-0.5"
    ).segments == pytest.approx(1.5 * f(2)[1] - 0.5 * f(0)[1], abs=1e-5)


def test_text_past_the_models_length_still_counts(toy_encoder, caplog):
    long = "a b " * 60
    same, other = (
        scored(toy_encoder, [long + end], [long + "c c c"]).score for end in ("c c c", "e f d")
    )
    assert same == pytest.approx(1) and other < 0.995
    assert "encoded in parts" in caplog.text


def test_explain_names_the_words_without_a_match(toy_encoder):
    lines = scored(toy_encoder, ["a b c e"], ["a b c f"], ",layer=0", explain=1).explanation
    assert [line.partition(" (")[0] for line in lines[2:4]] == [
        "output words with no close match: e",
        "reference words with no close match: f",
    ]


@pytest.mark.slow
def test_a_fit_encodes_each_text_once_and_its_file_gives_the_same_scores(
    tmp_path, monkeypatch, unconstrained
):
    model, chance, seen = write_toy(tmp_path, "abcdef"), np.random.default_rng(0), Counter()
    pairs = list(
        {
            tuple(
                " ".join(chance.choice(list("abcdef"), size)) for size in (chance.integers(2, 9), 7)
            )
            for _ in range(150)
        }
    )
    outputs, references = map(list, zip(*sorted(pairs), strict=True))
    human = scored(
        shutil.copytree(model, tmp_path / "copy"), outputs, references, ",layer=1,recall=0"
    ).segments
    vectors = Encoder.vectors
    monkeypatch.setattr(
        Encoder,
        "vectors",
        lambda self, ids, layers: seen.update(map(tuple, ids)) or vectors(self, ids, layers),
    )
    rows = [
        {"hyp": a, "ref": b, "score": c} for a, b, c in zip(outputs, references, human, strict=True)
    ]
    result = mttune.fit(
        rows[:100], f"bertscore:model={model}", tmp_path / "fitted.toml", test=rows[100:], trials=20
    )
    assert result.held_out.fitted > 0.98 > result.held_out.start
    # A short text may be in both parts, or be a spoiled copy too.
    assert len(seen) > 250 and sum(seen.values()) <= 1.02 * len(seen)
    again = (
        mttune.score(outputs[100:], references[100:], tmp_path / "fitted.toml").systems[0].scores[0]
    )
    assert again.segments == pytest.approx(result.rows.fitted, abs=1e-5)


def test_the_signature_follows_the_weights_and_other_layouts_give_the_same_score(
    toy_encoder, tmp_path
):
    first, copy = (
        scored(toy_encoder, ["a b"], ["a c"]),
        shutil.copytree(toy_encoder, tmp_path / "copy"),
    )
    (copy / "README.md").write_text("no part of the model")
    assert scored(copy, ["a b"], ["a c"]).signature == first.signature
    tensors = load_file(copy / "model.safetensors")
    renamed = {
        f"bert.{name}".replace("Norm.weight", "Norm.gamma"): tensor.astype(np.float16)
        for name, tensor in tensors.items()
    }
    save_file(renamed, copy / "model.safetensors")
    second = scored(copy, ["a b"], ["a c"])
    assert second.signature != first.signature and second.score == pytest.approx(
        first.score, abs=2e-3
    )


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (
            lambda folder: (folder / "model.safetensors").rename(folder / "pytorch_model.bin"),
            "pickle, which is never loaded",
        ),
        (
            lambda folder: (folder / "model.safetensors").write_text("version 1\noid sha256:0\n"),
            "git-lfs",
        ),
        (lambda folder: (folder / "config.json").write_text('{"model_type": "t5"}'), "type t5"),
        (
            lambda folder: (folder / "config.json").write_text('{"intermediate_size": 7}'),
            "do not fit",
        ),
        (lambda folder: (folder / "tokenizer.json").unlink(), "has no tokenizer.json"),
    ],
)
def test_a_folder_that_cannot_be_used_is_explained(toy_encoder, tmp_path, spoil, message):
    spoil(shutil.copytree(toy_encoder, tmp_path / "copy"))
    with pytest.raises(mttune.InputError, match=message):
        scored(tmp_path / "copy", ["a"], ["b"])


def test_a_name_is_fetched_only_on_request(toy_encoder, monkeypatch):
    def download(name, allow_patterns, local_files_only):
        assert not any(pattern.endswith((".bin", ".py")) for pattern in allow_patterns)
        if local_files_only:
            raise FileNotFoundError(name)
        return toy_encoder

    monkeypatch.setattr("huggingface_hub.snapshot_download", download)
    with pytest.raises(mttune.InputError, match="add fetch=true"):
        scored("some/model", ["a"], ["a"])
    assert scored("some/model", ["a"], ["a"], ",fetch=true").score == pytest.approx(1)


def test_what_is_remembered_stays_within_its_size():
    recent = _BoundedCache(10)
    for key in "abac":
        recent.put(key, key.upper(), 4)
    assert [recent.get(key) for key in "abc"] == ["A", None, "C"]


def test_amfm_takes_an_encoder_as_its_space(toy_encoder, sample, tmp_path):
    mttune.train_lm(sample / "tune.ref", tmp_path / "lm.arpa")
    spec = f"amfm:encoder={toy_encoder},lm={tmp_path / 'lm.arpa'},alpha=0"
    found = (
        mttune.score(["a b", "c"], None, spec, sources=["a b", "d e"], explain=1)
        .systems[0]
        .scores[0]
    )
    one, other = (
        plain_states(toy_encoder, ids)[-1].mean(axis=0)
        for ids in load_encoder(toy_encoder).token_ids(["c", "d e"])
    )
    assert found.segments == pytest.approx(
        [1, max(one @ other / np.linalg.norm(one) / np.linalg.norm(other), 0)], abs=1e-5
    )


@pytest.mark.slow
def test_a_real_model_is_fetched_on_request_and_then_found_offline(
    need_hub, write, tmp_path, mttune_command
):
    need_hub(MINILM)
    command = [
        *mttune_command,
        "score",
        write("hyp", OUTPUTS),
        "-r",
        write("ref", REFERENCES),
        "--json",
        "-m",
    ]

    def run(options="", **variables):
        environment = os.environ | {"HF_HUB_CACHE": str(tmp_path / "cache"), **variables}
        spec = f"bertscore:model={MINILM}{options}"
        return subprocess.run([*command, spec], env=environment, capture_output=True, text=True)

    assert "add fetch=true" in run().stderr
    fetched = run(",fetch=true")
    assert fetched.returncode == 0, fetched.stderr
    files = sorted(path.name for path in tmp_path.glob("cache/*/snapshots/*/*"))
    assert files == ["config.json", "model.safetensors", "tokenizer.json", "tokenizer_config.json"]
    assert run(HF_HUB_OFFLINE="1").stdout == fetched.stdout


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "wanted"),
    [
        (MULTILINGUAL, [0.840086, 0.860570, 0.251445]),
        ("FacebookAI/roberta-base", [0.963584, 0.921728, 0.805955]),
    ],
)
def test_real_models_give_the_bert_score_packages_figures(pretrained, name, wanted):
    """From bert-score 0.3.13 at layer 9.

    RoBERTa's tokeniser was given the prefix space that transformers 5 drops.
    """
    assert scored(pretrained(name), OUTPUTS, REFERENCES).segments == pytest.approx(wanted, abs=1e-5)


@pytest.mark.slow
def test_the_bert_score_packages_figures_on_wmt(data, pretrained):
    table, model = data / "judgments/wmt-da/test.tsv", pretrained(MINILM)
    correlation = mttune.correlate(table, f"bertscore:model={model}", samples=0).metrics[0]
    assert correlation.pearson == pytest.approx(0.6238, abs=1e-4)
    assert scored(model, table, None).segments[:3] == pytest.approx(
        [0.8472, 0.6008, 0.7558], abs=1e-4
    )


@pytest.mark.slow
def test_a_blend_fitted_on_earlier_years_carries_over(data, pretrained):
    folder, metrics = (
        data / "judgments/wmt-da",
        [f"bertscore:model={pretrained(MINILM)}", "atec", "chrf", "edit-cost"],
    )
    result = mttune.fit(folder / "train.tsv", metrics, test=folder / "test.tsv", lang="en")
    assert result.held_out.fitted >= 0.645 and result.improved
    assert len(result.domains) == 8


@pytest.mark.slow
def test_a_fit_without_references_reaches_the_manuals_figures(data, pretrained):
    spec = f"bertscore:model={pretrained(MULTILINGUAL)},against=source"
    result = mttune.fit(data / "judgments/mlqe-ro-en/test.tsv", spec)
    assert result.held_out.start == pytest.approx(0.758, abs=1e-3)
    assert result.held_out.fitted >= 0.78 and result.improved
