"""Text from a user's file, made safe to show."""

import unicodedata


def printable(text: str) -> str:
    """With control characters spelled out: they could steer a terminal, or reorder a line."""
    if text.isprintable():
        return text
    hidden = ("Cc", "Cf", "Cs")
    return "".join(
        ascii(each)[1:-1] if each != "\n" and unicodedata.category(each) in hidden else each
        for each in text
    )
