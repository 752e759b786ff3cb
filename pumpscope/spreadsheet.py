"""Text for a CSV file that a spreadsheet will open."""


def as_text(text: str) -> str:
    """Plant tags such as `=P1+FT1` are common, and a spreadsheet would run them as formulas."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r")) else text
