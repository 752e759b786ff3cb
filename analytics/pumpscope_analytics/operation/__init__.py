"""Signals into operating points and the ledger. Each row is worked out on its own."""
