"""Against the real decoder, with a toy model that is trained here."""

import re
import subprocess
import sys
from importlib.util import find_spec

import numpy as np
import pytest

import mttune
from mttune.corpus.nbest.reader import group_by_segment, read_nbest
from mttune.rerank.marian import MarianOptions

needs_marian = pytest.mark.skipif(
    not find_spec("pymarian"), reason="needs pymarian, which is 1 GB: pip install pymarian"
)

TRAIN = "import sys, pymarian; pymarian.Trainer(' '.join(sys.argv[1:])).train()"
DECODE = """
import sys, pymarian
options = " ".join(sys.argv[1:]) + " --cpu-threads 1 --workspace 64 --mini-batch 32"
translator = pymarian.Translator(options)
print(translator.translate(sys.stdin.read().rstrip("\\n")))
"""


@pytest.fixture(scope="module")
def toy(tmp_path_factory, sample):
    """Its folder, and the command that decodes with it."""
    folder = tmp_path_factory.mktemp("marian")
    options = f"""--type transformer --model model.npz
        --train-sets {sample}/tune.src {sample}/tune.ref
        --vocabs pieces.spm pieces.spm --dim-vocabs 400 400
        --dim-emb 32 --transformer-dim-ffn 64 --transformer-heads 2
        --enc-depth 1 --dec-depth 1 --tied-embeddings-all
        --mini-batch 16 --learn-rate 0.01 --after-batches 200
        --cpu-threads 1 --workspace 128 --seed 1 --quiet --overwrite"""
    subprocess.run(
        [sys.executable, "-c", TRAIN, *options.split()], cwd=folder, check=True, capture_output=True
    )
    (folder / "decode.py").write_text(DECODE)
    return folder, [sys.executable, "decode.py", "--vocabs", "pieces.spm", "pieces.spm"]


def decoded(toy, source, name, *options):
    folder, command = toy
    with source.open() as stdin:
        done = subprocess.run(
            [*command, "--models", "model.npz", "--beam-size", "6", *options],
            cwd=folder,
            stdin=stdin,
            capture_output=True,
            check=True,
        )
    (folder / name).write_bytes(re.sub(rb"(?m)^ +| +$", b"", done.stdout))
    return folder / name


def initial_config(toy, vocabulary):
    """What `init marian` writes, with the toy's program and this vocabulary."""
    config = mttune.init_config("marian", toy[0] / f"{vocabulary}.toml")
    text = config.read_text().replace('"marian-decoder"', f'"{sys.executable}", "decode.py"')
    config.write_text(re.sub(r"(source|target)\.spm", vocabulary, text))
    return config


@needs_marian
@pytest.mark.slow
@pytest.mark.parametrize(
    ("vocabulary", "cause"),
    [("missing.spm", "does not exist: missing.spm"), ("damaged.spm", "SentencePiece")],
)
def test_the_cause_of_a_failure_reaches_the_user(toy, cli, sample, vocabulary, cause):
    (toy[0] / "damaged.spm").write_text("not a vocabulary")
    failed = cli("translate", initial_config(toy, vocabulary), "-s", sample / "test.src")
    assert failed.code == 3
    assert cause in failed.err


@needs_marian
@pytest.mark.slow
def test_what_is_tuned_on_a_list_is_what_marian_then_does(toy, sample, tmp_path):
    source, references = sample / "test.src", sample / "test.ref"
    lists = decoded(toy, source, "long.nbest", "--n-best", "--normalize", "2")
    result = mttune.tune(
        None, tmp_path, nbest=lists, references=references, optimizer="mert", restarts=1
    )
    assert result.start_params["normalize"] == 2 != result.params["normalize"]
    before, after = (
        decoded(toy, source, "out", *options).read_text()
        for options in (["--normalize", "2"], ["-c", str(tmp_path / "marian.yml")])
    )
    assert before == (tmp_path / "tune.start.hyp").read_text() != after
    assert after == (tmp_path / "tune.hyp").read_text()
    assert not (tmp_path / "moses.ini").exists()

    plain = mttune.tune(
        None,
        tmp_path / "plain",
        nbest=decoded(toy, source, "plain.nbest", "--n-best"),
        references=references,
    )
    assert "nothing to tune" in plain.verdict and plain.params == plain.start_params

    config = initial_config(toy, "pieces.spm")
    assert (
        list(map(str.strip, mttune.translate(config, source, {"normalize": 2}).translations))
        == before.splitlines()
    )


def test_the_exponent_of_a_real_list_is_recovered(data):
    nbest = group_by_segment(
        [read_nbest(data / "formats/decoders/marian-normalised.nbest")], None, ""
    )[0]
    assert MarianOptions.recover(nbest) == MarianOptions((1.0,), 0.0, 1.0)


def test_an_ensemble_with_other_weights_and_a_word_penalty_is_ranked_as_marian_would(write):
    chance, lines = np.random.default_rng(0), []
    lengths, features = chance.integers(3, 12, (20, 5)), -chance.uniform(2, 20, (20, 5, 2))

    def totals(weights):
        return (features @ weights - 0.2 * (lengths + 1)) / (lengths + 1) ** 0.6

    for (segment, row), total in np.ndenumerate(totals([0.7, 0.3])):
        first, second = features[segment, row]
        lines.append(
            f"{segment} ||| {'w ' * lengths[segment, row]}||| "
            f"F0= {first:g} F1= {second:g} ||| {total:g}"
        )
    nbest = group_by_segment([read_nbest(write("list", lines))], None, "")[0]
    ranking = MarianOptions.recover(nbest)
    assert ranking == MarianOptions((0.7, 0.3), 0.2, 0.6)
    assert (ranking.pool(nbest).choose(np.array([0.1, 2.0])) % 5).tolist() == totals(
        [0.1, 2.0]
    ).argmax(axis=1).tolist()
