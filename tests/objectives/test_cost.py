import json
import sqlite3
from contextlib import closing

import pytest

import mttune
from tests.systems.http.conftest import service  # noqa: F401
from tests.systems.http.talking import chat, system

SOURCES = [f"open file {row:02}" for row in range(16)]  # of 12 characters
PRICES = {"cheap": {"input": 0.15, "output": 0.6}, "large": {"input": 2, "output": 8}}
# A request takes 100 tokens and its reply 10, so a million segments cost 100 inputs and 10 outputs.
CHEAP = (100 * 0.15 + 10 * 0.6) / 1000
LARGE = (100 * 2 + 10 * 8) / 1000


def answer(body):
    if "text" in body:
        return {"translations": [{"text": text.upper()} for text in body["text"]]}
    source = body["messages"][-1]["content"]
    text = source.upper() if body["model"] == "large" else source.title()
    return chat(text) | {"usage": {"prompt_tokens": 100, "completion_tokens": 10}}


@pytest.fixture
def server(service):  # noqa: F811
    service.answer = answer
    return service


@pytest.fixture
def tune(server, tmp_path):
    def run(
        folder="run",
        prices=PRICES,
        params=None,
        preset="openai",
        search=None,
        sources=SOURCES,
        guards=None,
        **settings,
    ):
        config = {
            "tune": {"source": sources, "references": [source.upper() for source in sources]},
            "system": system(server, preset, **settings),
            "params": params or {"model": ["cheap", "large"]},
            "search": {"objectives": ["cost"], "check_start": False} | (search or {}),
            "prices": prices,
            "guards": guards or {},
        }
        return mttune.tune(config, tmp_path / folder)

    return run


def costs(result):
    return [trial.measures["cost"] for trial in result.trials]


def test_each_model_has_its_price_and_both_are_on_the_front(tune):
    result = tune()
    assert costs(result) == pytest.approx([CHEAP, LARGE])
    assert (result.pareto, result.params["model"]) == ([0, 1], "large")


@pytest.mark.slow
def test_cheapest_and_a_guard_on_cost_pick_a_point_without_a_request(tune):
    params = {"model": ["large", "cheap"]}
    assert tune(params=params).params["model"] == "large"
    close = tune(params=params, search={"choose": "cheapest"})
    assert close.params["model"] == "large"
    assert "shows no cheaper one" in close.verdict

    config = {"choose": "cheapest", "margin": 100}
    cheap = tune(params=params, search=config, guards={"defaults": False})
    assert (cheap.deployed_params["model"], cheap.usage.requests) == ("cheap", 0)
    change = cheap.held_out.objectives["cost"]
    assert (change.start, change.tuned) == pytest.approx((LARGE, CHEAP))

    guarded = tune(params=params, guards={"cost": {"max": 2 * CHEAP}})
    assert (guarded.deployed_params["model"], guarded.usage.requests) == ("cheap", 0)


@pytest.mark.slow
def test_a_cached_trial_costs_what_a_new_one_does(tune, tmp_path):
    search = {"cache": str(tmp_path / "shared.db")}
    new = tune("new")
    tune("half", search=search, sources=SOURCES[:8])
    partly_cached = tune("partly", search=search)
    cached = tune("cached", search=search)
    assert (new.decoded_segments, partly_cached.decoded_segments, cached.decoded_segments) == (
        32,
        16,
        0,
    )
    assert costs(new) == costs(partly_cached) == costs(cached)


def test_every_sample_is_paid_for_and_a_retry_is_not(tune, server):
    faults = [(503, {}, b"busy")]
    server.answer = lambda body: faults.pop() if faults else answer(body)
    result = tune(params={"samples": [1, 3]}, model="cheap")
    assert not faults
    assert costs(result) == pytest.approx([CHEAP, 3 * CHEAP])


@pytest.mark.parametrize("price", [{"input": 20}, {"input": 20, "output": 0}])
def test_a_translation_service_charges_for_characters(tune, price):
    result = tune(
        prices={"deepl": price}, params={"formality": ["default", "more"]}, preset="deepl"
    )
    assert costs(result) == pytest.approx([12 * 20 / 1000] * 2)


def test_the_model_is_the_one_that_the_request_names(tune):
    result = tune(params={"size": ["cheap", "large"]}, body={"model": "{size}"})
    assert costs(result) == pytest.approx([CHEAP, LARGE])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"prices": {"cheap": PRICES["cheap"]}}, "no price for large"),
        ({"prices": None}, "no price for cheap"),
        ({"prices": PRICES | {"large": {"input": 2}}}, "large is paid for by tokens"),
        (
            {"prices": {"large": {"input": -1}}},
            "prices.large.input should be greater than or equal to 0",
        ),
        ({"prices": {"large-4": {"1": PRICES["large"]}}}, "put a name with a dot in quotes"),
        (
            {
                "prices": {"deepl": PRICES["large"]},
                "preset": "deepl",
                "params": {"formality": ["default", "more"]},
            },
            "deepl is paid for by characters",
        ),
        (
            {
                "prices": dict.fromkeys(["a1", "a2", "b1"], PRICES["cheap"]),
                "params": {"family": ["a", "b"], "size": [1, 2]},
                "body": {"model": "{family}{size}"},
            },
            "no price for b2",
        ),
    ],
)
def test_a_wrong_price_is_an_error_before_anything_is_sent(tune, server, options, message):
    with pytest.raises(mttune.InputError, match=message):
        tune(**options)
    assert not server.requests
    assert costs(tune()) == pytest.approx([CHEAP, LARGE])  # the folder can still be used


def test_tokens_that_the_service_did_not_count_get_no_made_up_cost(tune, server):
    server.answer = lambda body: chat(body["messages"][-1]["content"].upper())
    with pytest.raises(mttune.InputError, match="replies of cheap do not say how many tokens"):
        tune(search={"workers": 1})
    assert not any(body["model"] == "large" for _, body, _ in server.requests)


def test_only_the_prices_of_its_own_models_keep_a_run_from_resuming(tune, tmp_path):
    tune()
    assert tune(prices=PRICES | {"other": {"input": 1}}).decoded_segments == 0

    doubled = PRICES | {"large": {"input": 4, "output": 16}}
    with pytest.raises(mttune.InputError, match="different guards and objectives"):
        tune(prices=doubled)
    again = tune("again", prices=doubled, search={"cache": str(tmp_path / "run/cache.db")})
    assert (costs(again), again.decoded_segments) == (pytest.approx([CHEAP, 2 * LARGE]), 0)


def test_translations_that_were_cached_without_their_usage_get_no_made_up_cost(
    tune, server, tmp_path
):
    search = {"cache": str(tmp_path / "shared.db")}
    tune("old", params={"model": "large", "temperature": [0, 1]}, search=search)
    with closing(sqlite3.connect(search["cache"])) as cache, cache:
        for key, stored in cache.execute("SELECT key, result FROM decodes").fetchall():
            text_and_seconds = json.loads(stored)[:2]  # all that 0.3 kept
            cache.execute(
                "UPDATE decodes SET result = ? WHERE key = ?", [json.dumps(text_and_seconds), key]
            )
    server.requests.clear()

    with pytest.raises(mttune.InputError, match="cost needs each translation's usage"):
        tune(params={"model": ["cheap", "large"], "temperature": 0}, search=search)
    assert not any(body["model"] == "cheap" for _, body, _ in server.requests)
