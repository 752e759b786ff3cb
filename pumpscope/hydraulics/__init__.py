"""Pure physics over numpy arrays, in SI units."""
