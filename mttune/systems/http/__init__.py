"""The `http` system: a translation service or an LLM behind a JSON API."""
