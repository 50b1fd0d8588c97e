"""No key in a system's settings is stored, and the stored run can still be used.

Every key here is made up.
"""

import json
import sys
from pathlib import Path

import pytest

import mttune
from mttune.support.credentials import Redactor, fill_from_environment

KEY = "made-up-1234-key"
RANDOM = "a1B2c3D4e5F6g7H8i9J0k1L2"


@pytest.mark.parametrize(
    ("setting", "secret", "variable"),
    [
        ({"OPENAI_API_KEY": KEY}, KEY, "OPENAI_API_KEY"),
        ({"PGPASSWORD": "p w{d}$"}, "p w{d}$", "PGPASSWORD"),
        ({"HF_TOKEN": "onlyletters"}, "onlyletters", "HF_TOKEN"),
        ({"DEEPL": RANDOM}, RANDOM, "DEEPL"),
        ({"DB": f"postgresql://ann:{KEY}@db.invalid/x"}, KEY, "MTTUNE_PASSWORD"),
        ({"Cookie": f"session={KEY}"}, f"session={KEY}", "MTTUNE_COOKIE"),
        ({"auth": [{"apiKey": "abc"}]}, "abc", "MTTUNE_API_KEY"),
        (["mt", "--api-key", KEY, "{x}"], KEY, "MTTUNE_API_KEY"),
        (["mt", f"--token={KEY}"], KEY, "MTTUNE_TOKEN"),
        (["mt", "--password", "hunter"], "hunter", "MTTUNE_PASSWORD"),
        (["mt", RANDOM], RANDOM, "MTTUNE_SECRET"),
        (["mt", "-k", "sk-made-up-0123456789"], "sk-made-up-0123456789", "MTTUNE_KEY"),
        (["curl", "-H", f"Authorization: Bearer {KEY}"], KEY, "MTTUNE_AUTHORIZATION"),
        (["curl", "-u", f"ann:{KEY}"], KEY, "MTTUNE_PASSWORD"),
        (["curl", "-d", f'{{"api_key": "{KEY}"}}'], KEY, "MTTUNE_API_KEY"),
        (["docker", "run", "-e", f"MT_SECRET={KEY}"], KEY, "MT_SECRET"),
        (["sh", "-c", f"MT_KEY={KEY} mt -b 4"], KEY, "MT_KEY"),
        (["sh", "-c", f"mt --auth-token '{KEY}' | cat"], KEY, "MTTUNE_AUTH_TOKEN"),
        (f"https://mt.invalid/run?code={RANDOM}&to=de", RANDOM, "MTTUNE_CODE"),
        (f"https://mt.invalid/run?to=de&sig={KEY}", KEY, "MTTUNE_SIG"),
    ],
)
def test_a_secret_is_left_out_and_comes_back_from_the_environment(
    monkeypatch, setting, secret, variable
):
    redactor = Redactor()
    stored = redactor.redact("setting", setting)
    assert redactor.secrets == {variable: secret} and secret not in json.dumps(stored)
    assert Redactor().redact("setting", stored) == stored
    monkeypatch.setenv(variable, secret)
    assert fill_from_environment({"setting": stored})[0] == {"setting": setting}


@pytest.mark.parametrize(
    "setting",
    [
        {
            "OMP_NUM_THREADS": "4",
            "TOKENIZERS_PARALLELISM": "false",
            "MAX_TOKENS": "100000000",
            "LANG": "de_DE.UTF-8",
        },
        {
            "CUDA_VISIBLE_DEVICES": "GPU-12345678-1234-1234-1234-123456789abc",
            "MODEL": "opus-mt-en-de-2020-02-26",
        },
        {
            "GOOGLE_APPLICATION_CREDENTIALS": "keys/mt.json",
            "API_KEY_FILE": "/run/secrets/mt",
            "API_KEY": "{key}",
        },
        [
            "mt",
            "--eos-token",
            "</s>",
            "--lang-token",
            "__deu_Latn__",
            "--key",
            "text",
            "--tokenizer",
            "sentencepiece",
        ],
        [
            "mt",
            "--revision",
            "0123456789abcdef0123456789abcdef01234567",
            "/Models/0123456789abcdef0123456789/m",
        ],
        ["mt", "--use-auth-token", "model", "--password", "--fast", "--glossary-id", RANDOM],
        ["mt", "--checkpoint", "transformer20240115best.pt", "-i", f"mt@sha256:{'a1' * 32}"],
        ["docker", "run", "-u", "1000:1000", "apertium", "-u", "eng-spa"],
        ["sh", "-c", 'mt --api-key "$MT_KEY" --token ${TOKEN} --password $(cat key)'],
        ["python", "-c", "api_key=os.environ['K']; run(api_key=api_key, token=next_token)"],
        {
            "messages": [
                {
                    "content": "Keep the password: field, and the secret ingredient. "
                    "The key: consistency."
                }
            ]
        },
        "https://mt.invalid/translate?api-version=2024-02-15-preview&to=de",
    ],
)
def test_a_harmless_setting_is_stored_as_it_is(setting):
    assert Redactor().redact("setting", setting) == setting


def test_two_secrets_of_one_name_get_two_variables():
    stored = Redactor().redact("command", ["mt", "--api-key", "one", "--api-key", "two"])
    assert stored[2::2] == ["{env:MTTUNE_API_KEY}", "{env:MTTUNE_API_KEY_2}"]


SCRIPT = """
import os, sys
mode, key = sys.argv[1], sys.argv[3]
assert key.startswith("argument") and os.environ["MT_API_KEY"].startswith("variable")
assert os.environ["THREADS"] == "2"
if mode == "crash":
    sys.exit(f"{sys.argv} {os.environ}")
for line in sys.stdin:
    print(line.strip().upper() if mode == "loud" else "not so " + line.strip().upper())
"""


@pytest.mark.slow
def test_a_run_holds_no_key_and_takes_them_from_the_environment(write, tmp_path, monkeypatch, cli):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("INHERITED_TOKEN", "inherited-s3cret")
    sources = [f"word {number}" for number in range(20)]

    def config(suffix):
        command = [
            sys.executable,
            "-S",
            str(write("mt.py", SCRIPT)),
            "{mode}",
            "--api-key",
            f"argument-{suffix}",
        ]
        env = {"MT_API_KEY": f"variable-{suffix}", "THREADS": "2"}
        return {
            "tune": {
                "source": write("src", sources),
                "references": write("ref", [s.upper() for s in sources]),
            },
            "system": {"kind": "command", "command": command, "env": env},
            "params": {"mode": ["plain", "crash", "loud"]},
        }

    mttune.tune(config("s3cret"), "run")
    mttune.write_report("run")
    assert cli("track", "add", "v1", "run", "-r", "ref", "--db", "run/history.db").code == 0
    stored = b"".join(path.read_bytes() for path in Path("run").rglob("*") if path.is_file())
    assert b"s3cret" not in stored and b"'--api-key', '***'" in stored

    with (
        mttune.Pipeline("run") as pipeline,
        pytest.raises(mttune.InputError, match="MTTUNE_API_KEY and MT_API_KEY"),
    ):
        pipeline.translate(["a b"])
    monkeypatch.setenv("MTTUNE_API_KEY", "argument-renewed")
    monkeypatch.setenv("MT_API_KEY", "variable-renewed")
    with mttune.Pipeline("run") as pipeline:
        assert pipeline.translate(["a b"]) == ["A B"]
    assert mttune.translate("run/resolved.toml", ["c d"], "run").translations == ["C D"]
    assert mttune.tune(config("renewed"), "run").decoded_segments == 0


def test_a_key_among_the_parameters_reaches_neither_a_run_nor_a_history(tmp_path):
    def shout(sources, mode, api_key):
        return [text.upper() for text in sources]

    config = {"system": shout, "params": {"mode": ["a", "b"], "api_key": KEY}}
    data = {"sources": ["a b", "c d"], "references": ["A B", "C D"]}
    with pytest.raises(mttune.InputError, match="api_key looks like a secret"):
        mttune.tune(config, tmp_path / "run", **data)
    added = mttune.History(tmp_path / "history.db").add(
        "v1", lambda sources: mttune.translate(config, sources), **data
    )
    assert added.params == {"mode": "a", "api_key": "***"}
    assert not any(
        KEY.encode() in path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()
    )
