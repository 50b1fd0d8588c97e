"""Nested records, such as the replies of batch APIs, as columns."""

import json

import pytest

from mttune.corpus.formats.records import read_json
from mttune.corpus.formats.table import ABSENT

REPLY = "Il pleut depuis ce matin."
THOUGHT = "The user wants French, so I will write French."
FAULT = "The server had an error while processing your request."


def columns_of(*records):
    table = read_json("".join(json.dumps(record) + "\n" for record in records), "batch.jsonl")
    return {name: table.cells(index) for index, name in enumerate(table.header)}


def prose_columns(columns):
    return {name: cells for name, cells in columns.items() if any(" " in cell for cell in cells)}


def chat_completion(**message):
    choice = {"index": 0, "message": {"role": "assistant", **message}}
    return {"response": {"status_code": 200, "body": {"choices": [choice]}}, "error": None}


BATCHES = {
    "response.body.choices.message.content": (
        chat_completion(content=REPLY, reasoning_content=THOUGHT),
        {"response": {"status_code": 500, "body": {"error": {"message": FAULT}}}},
    ),
    "result.message.content.text": (
        {
            "result": {
                "message": {
                    "role": "assistant",
                    "content": [
                        {"type": "thinking", "thinking": THOUGHT},
                        {"type": "text", "text": REPLY[:9]},
                        {"type": "text", "text": REPLY[9:]},
                    ],
                }
            }
        },
        {"result": {"type": "errored", "error": {"error": {"message": FAULT}}}},
    ),
    "response.candidates.content.parts.text": (
        {
            "response": {
                "candidates": [
                    {"content": {"parts": [{"text": THOUGHT, "thought": True}, {"text": REPLY}]}}
                ]
            }
        },
        {"response": None, "error": {"code": 13, "message": FAULT}},
    ),
    "response.body.output.assistant": (
        {
            "response": {
                "body": {
                    "output": [
                        {
                            "type": "reasoning",
                            "summary": [{"type": "summary_text", "text": THOUGHT}],
                        },
                        {
                            "type": "message",
                            "role": "assistant",
                            "content": [{"type": "output_text", "text": REPLY}],
                        },
                    ]
                }
            }
        },
        {"response": None, "error": {"message": FAULT}},
    ),
}


@pytest.mark.parametrize("name", BATCHES)
def test_the_reply_is_the_only_prose_and_a_failed_request_has_none(name):
    succeeded, failed = BATCHES[name]
    assert prose_columns(columns_of(failed, succeeded)) == {name: [ABSENT, REPLY]}


def test_a_conversation_gives_its_last_exchange_by_speaker():
    example = [
        {"role": "user", "content": "Good day."},
        {"role": "assistant", "content": "Bonjour."},
    ]
    request = {"role": "user", "content": [{"type": "text", "text": "It rains."}]}
    answer = {"role": "assistant", "content": REPLY}
    assert columns_of(
        {"messages": [*example, request, answer]}, {"messages": [*example, request]}
    ) == {
        "messages.user": ["It rains.", "It rains."],
        "messages.assistant": [REPLY, ABSENT],
    }


def test_lists_give_numbered_columns_however_they_are_wrapped():
    record = {
        "resps": [["a"]],
        "samples": [["a"], ["b"]],
        "references": [{"text": "a"}, {"text": "b"}],
    }
    assert columns_of(record, record) == {
        "resps": ["a", "a"],
        "samples": ["a", "a"],
        "samples 2": ["b", "b"],
        "references.text": ["a", "a"],
        "references.text 2": ["b", "b"],
    }


def test_lists_with_an_item_for_each_token_give_no_columns():
    record = {
        "mt": REPLY,
        "tokens": [{"token": "a", "logprob": -0.1}] * 600,
        "weights": [0.5] * 2000,
    }
    assert list(columns_of(record, record)) == ["mt"]
