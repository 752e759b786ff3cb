"""The JSON API, on which the console rests. docs/api.md describes it."""
