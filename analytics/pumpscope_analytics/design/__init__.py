"""Design studies. Each takes figures or a station, and returns a `Study`."""
