"""Keeping text from an input as text."""

from html import escape


def printable(text: str) -> str:
    """`text` with control characters spelled out, so that none reaches a terminal."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def spreadsheet_safe(text: str) -> str:
    """`text` as a CSV cell that no spreadsheet will run as a formula."""
    text = printable(text)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def as_html(words: str) -> str:
    return escape(printable(words))
