"""The processes of `serve` and `demo`: the parts wired together, behind one HTTP server."""
