"""The routes under /api/v1. Once released, their paths and keys only ever gain."""
