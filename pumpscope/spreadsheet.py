"""Escaping text in CSV files, so that a spreadsheet does not run it as a formula."""


def as_text(text: str) -> str:
    """Plant tags such as `=P1+FT1` are common, and a spreadsheet would run them as formulas."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r")) else text
