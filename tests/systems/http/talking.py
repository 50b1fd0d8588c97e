"""Configs for the loopback service, and its replies."""

import mttune

KEY = "sk-test-0123456789"


def chat(content, finish_reason="stop"):
    return {
        "choices": [
            {
                "index": 0,
                "message": {"role": "assistant", "content": content},
                "finish_reason": finish_reason,
            }
        ]
    }


def system(service, preset, **settings):
    model = {"model": "m"} if preset in ("openai", "anthropic") else {}
    return {
        "kind": "http",
        "url": service.url,
        "preset": preset,
        "target_lang": "de",
        "back_off": 0.01,
        **model,
        **settings,
    }


def translate(service, preset, sources, params=None, **settings):
    return mttune.translate(
        {"system": system(service, preset, **settings), "params": params or {}}, sources
    ).translations
