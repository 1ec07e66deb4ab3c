"""Labels in other scripts get a font that has them, or a warning."""

import io
import warnings

import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from matplotlib import font_manager
from matplotlib.figure import Figure

import multiedge as me

EDGES = [("東京", "दिल्ली", 3), ("दिल्ली", "東京", 1), ("東京", "Łódź", 2), ("Łódź", "दिल्ली", 2)]


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Leave matplotlib with its own fonts alone, and one more that has these characters."""
    manager = font_manager.fontManager
    monkeypatch.setattr(manager, "ttflist", [font for font in manager.ttflist if "mpl-data" in font.fname])

    def install(characters, family):
        builder = FontBuilder(1000)
        builder.setupGlyphOrder([".notdef", "mark"])
        builder.setupCharacterMap(dict.fromkeys(map(ord, characters), "mark"))
        builder.setupGlyf({name: TTGlyphPen(None).glyph() for name in (".notdef", "mark")})
        builder.setupHorizontalMetrics(dict.fromkeys((".notdef", "mark"), (500, 0)))
        builder.setupHorizontalHeader(ascent=800, descent=-200)
        builder.setupNameTable({"familyName": family, "styleName": "Regular"})
        builder.setupOS2()
        builder.setupPost()
        builder.save(tmp_path / "font.ttf")
        manager.addfont(tmp_path / "font.ttf")

    return install


def test_an_installed_font_that_has_the_characters_is_used(install):
    install("東京दिल्ली", "Every Script")
    with warnings.catch_warnings():
        warnings.simplefilter("error", me.MultiedgeWarning)
        warnings.filterwarnings("error", "Glyph")
        ax = me.Model().fit(EDGES).plot.matrix(Figure().subplots())
        ax.figure.savefig(io.BytesIO(), format="png")
    last_resort = {label.get_text(): label.get_fontfamily()[-1] for label in ax.get_xticklabels()}
    assert last_resort == {"東京": "Every Script", "दिल्ली": "Every Script", "Łódź": "sans-serif"}


def test_labels_that_no_font_has_are_named(install):
    install("東京", "One Script")
    with pytest.warns(me.MultiedgeWarning, match="No installed font has the characters of 'दिल्ली', so") as caught:
        me.Model().fit(EDGES).plot.matrix(Figure().subplots())
    assert caught[0].filename == __file__
