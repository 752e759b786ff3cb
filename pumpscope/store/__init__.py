"""Where readings and results are kept."""
