"""The `http` system: a translation service or an LLM behind a JSON API.

`system.py` has the settings, `presets.py` the well-known APIs, and `request.py` the request
template. `exchange.py` sends one batch through `client.py`, and reads replies with `response.py`.
`examples.py` and `glossary.py` choose what an LLM's prompt shows.
"""
