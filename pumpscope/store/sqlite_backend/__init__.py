"""The default store, which keeps readings and results in one SQLite file."""
