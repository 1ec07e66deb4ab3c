import base64
import re
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pytest
from report_cases import case, town
from scipy.stats import poisson

import multiedge as me
from multiedge.display.page.numbers import number, p_value

pytestmark = pytest.mark.usefixtures("quiet")


class Page(HTMLParser):
    """The tags and attributes of a report, its text, its table rows and the text in its pictures."""

    def __init__(self, path):
        super().__init__()
        self.tags, self.attributes, self.text, self.rows, self.pictures = [], [], "", [], {}
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.attributes += attributes
        self.rows += [[]] if tag == "tr" else []
        if tag == "td":
            self.rows[-1].append("")
        if tag == "img":
            svg = ElementTree.fromstring(base64.b64decode(dict(attributes)["src"].partition(",")[2]))
            self.pictures[dict(attributes)["alt"]] = [text.text for text in svg.findall(".//{*}text")]

    def handle_endtag(self, tag):
        self.rows += [[]] if tag == "tr" else []

    def handle_data(self, data):
        if self.tags[-1:] != ["style"]:
            self.text += data
        if self.rows and self.rows[-1]:
            self.rows[-1][-1] += data.strip("\n")


@pytest.mark.parametrize("name", ["boundary", "undirected", "own-law", "supports", "margins", "canonical", "total"])
@pytest.mark.slow
def test_every_sort_of_fit_has_an_offline_page(name, tmp_path):
    fit = case(name)
    fit.report(tmp_path / "a.html", draws=5)
    page = Page(tmp_path / "a.html")
    assert "math" in page.tags and not {"script", "link", "iframe"} & set(page.tags)
    assert all(value.startswith(("#", "data:")) for key, value in page.attributes if key in ("src", "href"))
    assert all(str(constraint) in page.text for constraint in fit.model.constraints)
    assert "Verified at 50 digits" in page.text
    assert not re.search(r"\b(nan|inf|None)\b[^.,)]", page.text)  # a bin may end in "inf)"
    assert any(alt.startswith("Map") for alt in page.pictures) == (name not in ("own-law", "total"))
    assert ("Observed against expected" in page.pictures) == (name != "margins")
    assert "95% of draws" in page.pictures["Counts"]


def test_the_command_lists_the_most_surprising_pairs(run, tmp_path):
    fit = me.Model("strength", "cost").fit(town())
    fit.save(tmp_path / "town.fit")
    for name in ("a.html", "b.html"):
        assert run("report", tmp_path / "town.fit", "-o", tmp_path / name, "--draws", 5, "--spread", "law")[0] == 0
    assert (tmp_path / "a.html").read_bytes() == (tmp_path / "b.html").read_bytes()
    rows = [[cell.strip() for cell in row] for row in Page(tmp_path / "a.html").rows if row]
    pairs = fit.pairs(absent=True)
    for tails in (poisson.sf(pairs.observed - 1, pairs.expected), poisson.cdf(pairs.observed, pairs.expected)):
        top = pairs.iloc[tails.argmin()]
        row = [f"{top.source} → {top.target}", str(top.observed), number(top.expected), number(tails.min(), 2)]
        assert row[:3] in [found[:3] for found in rows] and (tails.min() < 1e-3 or row in rows)
    assert number(fit.standard_errors()["cost"]) in next(row for row in rows if row[0] == "cost")


def test_bad_requests_write_nothing(run, tmp_path):
    path = tmp_path / "a.fit"
    case("total").save(path)
    for arguments, says in [
        (("-o", path), "overwrite the fit"),
        (("-o", tmp_path / "absent" / "a.html"), "folder does not exist"),
        (("-o", tmp_path / "a.html", "--alpha", 2), "alpha"),
        (("-o", tmp_path / "a.html", "--draws", 1), "2 or more"),
    ]:
        status, _, error = run("report", path, *arguments)
        assert status == 2 and says in error
    assert list(tmp_path.iterdir()) == [path] and me.load(path).network.n_events == 5


@pytest.mark.parametrize("kind", ["directed", "bipartite"])
def test_labels_stay_text(kind, tmp_path):
    ids = ["<script>x</script>", "$\\frac$", "{{ 7*7 }}", "東京", 'a"><i>', "&amp;", "bell\x07", "h"]
    network = town(kind, ids=ids)
    fit = me.Model("strength", "one = t * (source.id == '<script>x</script>') * (target.id == '&amp;')").fit(network)
    fit.report(tmp_path / "a.html", title="</title><u>", draws=3, correction="none", alpha=0.6)
    page = Page(tmp_path / "a.html")
    assert not {"script", "i", "u"} & set(page.tags)
    assert all(text in page.text for text in [*ids[:6], "</title><u>"])
    assert {"$\\frac$", "東京"} <= set(next(iter(page.pictures.values())))


def test_numbers_read_well():
    values = [1234567.8, 0.012345, -2.0, -0.0, 4.56e-7, -np.inf, None]
    assert list(map(number, values)) == ["1,234,568", "0.0123", "−2", "0", "4.56e−7", "−∞", "–"]
    assert [p_value(x) for x in (0.0, -2, -786.7)] == ["1", "0.01", "10<sup>−787</sup>"]
