"""What passes between an agent and the service, as docs/wire-format.md describes it."""
