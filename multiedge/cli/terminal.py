"""Users' text on a terminal."""

import re

# Control characters, and the marks that reorder a line. A terminal would obey them and not show them.
_OBEYED = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069]")


def shown(text: str) -> str:
    """One line, with such characters spelt out, as in \\x1b."""
    return _OBEYED.sub(lambda found: found[0].encode("unicode_escape").decode(), text)


def shown_lines(text: object) -> str:
    """As `shown`, for a message that may have several lines."""
    return "\n".join(map(shown, str(text).split("\n")))
