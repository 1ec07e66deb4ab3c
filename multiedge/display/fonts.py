"""Fonts for labels in scripts that matplotlib's own font lacks."""

import warnings
from functools import cache

from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.text import Text

from multiedge_derive.errors import MultiedgeWarning, listed

PLACEHOLDER_FONTS = ("Last Resort", "LastResort")  # they have a box for every character
CALLER = 4  # frames up from here, through `Plots`, to the user's line


def make_legible(ax: Axes) -> None:
    """Give each text the installed fonts that it needs. Warn of the texts that none can draw."""
    illegible = []
    for text in ax.findobj(Text):
        if text.get_text().isascii():
            continue
        families, lacking = _fallbacks(text)
        text.set_fontfamily([*text.get_fontfamily(), *families])
        if lacking:
            illegible.append(repr(text.get_text()))
    if illegible:
        warnings.warn(
            f"No installed font has the characters of {listed(dict.fromkeys(illegible), 3)}, so they are drawn as "
            "boxes. Install one that does, such as Noto Sans for that script, and delete matplotlib's font cache.",
            MultiedgeWarning,
            stacklevel=CALLER,
        )


def _fallbacks(text: Text) -> tuple[list[str], set[str]]:
    """The font families that a text needs beyond its own, and the characters that even these lack."""
    own = font_manager.findfont(text.get_fontproperties())
    lacking = {character for character in text.get_text() if not (character.isspace() or _has(own, character))}
    families = []
    for font in sorted(font_manager.fontManager.ttflist, key=lambda font: font.name):
        if not lacking:
            break
        found = {character for character in lacking if _has(font.fname, character)}
        if found and not font.name.startswith(PLACEHOLDER_FONTS):
            families.append(font.name)
            lacking -= found
    return families, lacking


def _has(path: str, character: str) -> bool:
    return ord(character) in _code_points(path)


@cache
def _code_points(path: str) -> frozenset[int]:
    try:
        return frozenset(font_manager.get_font(path).get_charmap())
    except (OSError, RuntimeError):  # removed since matplotlib listed it, or of a kind that it cannot scale
        return frozenset()
