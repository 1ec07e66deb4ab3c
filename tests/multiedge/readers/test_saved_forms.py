"""The same edge list, matrix and node table, as people and spreadsheets save them."""

import bz2
import csv
import gzip
import io
import lzma
import unicodedata
import zipfile

import pytest

from multiedge.readers import read
from multiedge_derive.errors import InputError

FLOWS = {("Zürich", "New York"): 12345, ("Zürich", "01001"): 12, ("New York", "NA"): 7, ("NA", "Zürich"): 2500}
FLOWS |= {("01001", "NA"): 3}
IDS = ["01001", "NA", "New York", "Zürich"]
LON, POPULATION = [-86.49, 17.25, -74.5, 8.55], [58805, 250, 8804190, 421878]
TABLES = {
    "list": [["source", "target", "weight"], *([a, b, w] for (a, b), w in FLOWS.items())],
    "matrix": [["", *IDS], *([a, *(FLOWS.get((a, b), 0) for b in IDS)] for a in IDS)],
    "nodes": [["id", "lon", "population"], *map(list, zip(IDS, LON, POPULATION, strict=True))],
}


def spell(rows, number=str, separator=",", **dialect):
    text = io.StringIO()
    cells = [[cell if isinstance(cell, str) else number(cell) for cell in row] for row in rows]
    csv.writer(text, delimiter=separator, lineterminator="\n", **dialect).writerows(cells)
    return text.getvalue()


def zipped(rows):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("folder/table.csv", spell(rows))
        archive.writestr("README.txt", "About")
    return data.getvalue()


def workbook(rows):
    book, data = pytest.importorskip("openpyxl").Workbook(), io.BytesIO()
    book.active.append(["Made up for a test"])
    sheet = book.create_sheet("Table 1")
    for row in [["A title"], [], *rows]:
        sheet.append([None, *row])
    book.save(data)
    return data.getvalue()


def german(number):
    return f"{number:,}".translate(str.maketrans(",.", ".,"))


FORMS = {
    "plain": spell,
    "byte-order mark": lambda rows: spell(rows).encode("utf-8-sig"),
    "utf-16": lambda rows: spell(rows, separator="\t").encode("utf-16"),
    "utf-16 unmarked": lambda rows: spell(rows).encode("utf-16-be"),
    "cp1252": lambda rows: spell(rows).encode("cp1252"),
    "decomposed accents": lambda rows: unicodedata.normalize("NFD", spell(rows)),
    "crlf": lambda rows: spell(rows).replace("\n", "\r\n"),
    "cr": lambda rows: spell(rows).replace("\n", "\r"),
    "no final newline": lambda rows: spell(rows).rstrip(),
    "pipes": lambda rows: spell(rows, separator="|"),
    "spaces": lambda rows: spell(rows, separator=" ", quoting=csv.QUOTE_ALL),
    "declared separator": lambda rows: "sep=;\n" + spell(rows, separator=";"),
    "semicolons and decimal commas": lambda rows: spell(rows, lambda x: str(float(x)).replace(".", ","), ";"),
    "thousands points": lambda rows: spell(rows, german, ";"),
    "thousands commas": lambda rows: spell(rows, "{:,}".format),
    "thousands spaces": lambda rows: spell(rows, lambda x: f"{x:,}".replace(",", "\u202f")),
    "thousands apostrophes": lambda rows: spell(rows, lambda x: f"{x:,}".replace(",", "'")),
    "12.0": lambda rows: spell(rows, lambda x: str(float(x))),
    "exponents": lambda rows: spell(rows, "{:.9E}".format),
    "stray spaces": lambda rows: spell(rows).replace(",", " , "),
    "upper-case names": lambda rows: spell([[x.upper() if x.islower() else x for x in rows[0]], *rows[1:]]),
    "title": lambda rows: "Flows by zone, 2024\n\n" + spell(rows),
    "padded title": lambda rows: spell([["Table 1"] + [""] * (len(rows[0]) - 1), *rows]),
    "export details": lambda rows: "Exported,2024-01-31\nRows,5\n\n" + spell(rows),
    "comments": lambda rows: "# made up, for a test\n" + spell(rows[:3]) + "% more\n" + spell(rows[3:]),
    "blank rows": lambda rows: "\n" + spell(rows).replace("\n", "\n\n") + ",,\n  \n",
    "trailing separators": lambda rows: spell(rows).replace("\n", ",\n"),
    "footnote": lambda rows: spell(rows) + "Source: made up\n",
    "repeated header": lambda rows: spell([*rows[:3], rows[0], *rows[3:]]),
    "rows reversed": lambda rows: spell([rows[0], *rows[:0:-1]]),
    "columns reversed": lambda rows: spell([row[::-1] for row in rows]),
    "gzip": lambda rows: gzip.compress(spell(rows).encode()),
    "bzip2": lambda rows: bz2.compress(spell(rows).encode()),
    "xz": lambda rows: lzma.compress(spell(rows).encode()),
    "zip": zipped,
    "workbook": workbook,
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("shape", ["list", "matrix"])
def test_edges(shape, form, saved, counts):
    network = read(saved(FORMS[form](TABLES[shape])))
    assert (counts(network), list(network.ids), network.kind) == (FLOWS, IDS, "directed")


@pytest.mark.parametrize("form", FORMS)
def test_nodes(form, saved):
    nodes = read(FLOWS, nodes=saved(FORMS[form](TABLES["nodes"]))).nodes()
    assert nodes.to_dict("list") == {"id": IDS, "lon": LON, "population": POPULATION}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("shape", ["list", "matrix"])
def test_skims(shape, form, saved):
    decimal = "," if form == "thousands points" else None  # unlike a count, a cost of 2.500 may well be 2.5
    edges = read(FLOWS, pair_data={"cost": saved(FORMS[form](TABLES[shape]))}, decimal=decimal).edges()
    assert edges.cost.tolist() == edges.weight.tolist()


@pytest.mark.parametrize(("label", "encoding"), [("Москва", "cp1251"), ("東京都", "cp932"), ("北京", "gbk")])
def test_other_code_pages_must_be_named(label, encoding, saved):
    path = saved(f"source,target\nb,{label}\n".encode(encoding))
    with pytest.raises(InputError, match=r"line 2.*--encoding"):
        read(path)
    assert read(path, encoding=encoding).ids == ("b", label)


def test_a_guessed_code_page_is_reported(saved):
    network = read(saved("a,Málaga,2\n".encode() + "a,Zürich,3\n".encode("cp1252")))
    assert network.ids == ("Málaga", "Zürich", "a")
    assert "Windows-1252 ('Zürich')" in " ".join(network.notes)


@pytest.mark.parametrize("text", ["a;b;12.000\nb;c;3.000\n", "a;b;12,000\nb;c;3,000\n"])
def test_a_number_with_two_readings_needs_the_decimal_mark(text, saved):
    with pytest.raises(InputError, match="--decimal"):
        read(saved(text))
    assert {read(saved(text), decimal=mark).n_events for mark in ".,"} == {15, 15000}


@pytest.mark.parametrize(
    ("content", "says"),
    [
        (b"", "is empty"),
        (b"source,target,weight\n", "no rows"),
        (gzip.compress(b"a,b,1\n" * 99)[:-9], "cut short"),
        (bytes(range(256)), "neither text"),
        (b"PK\x03\x04 and no more", "cannot be read"),
        (b"<!DOCTYPE html><p>Not found", "web page"),
        (b'{"nodes": []}', "JSON"),
        (b'source,target,weight\na,b,1\n"c,d,2\ne,f,3\n', "line 3: a quote"),
        (b'source,target,weight\n"a,b,1\nc",d,2\ne,f,3\n', "line 2: a quote"),
        (b"source,target,weight\na,b,1\nb,c,1,234\nc,a,2\n", "line 3 has 4 fields"),
        (b"source,target,weight\na,b,1,100\nb,c,1,234\n", "line 2 has 4 fields"),
        (b"source,target,weight\n" + b"a,b,1\n" * 300 + b"b,c,1,234\n", "line 302 has 4 fields"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_damaged_files(content, says, saved):
    with pytest.raises(InputError, match=says):
        read(saved(content))


def test_paths_that_are_not_files(saved, tmp_path):
    saved("a,b,1\n")
    for path, says in [(tmp_path / "edgse.csv", "Did you mean 'edges.csv'"), (tmp_path, "Cannot read")]:
        with pytest.raises(InputError, match=says):
            read(path)
    with pytest.raises(InputError, match="only local files"):
        read((tmp_path / "edges.csv").as_uri())


def test_the_size_limit_holds_after_decompression(saved, monkeypatch):
    monkeypatch.setattr("multiedge.readers.formats.sources.MAX_BYTES", 1000)
    with pytest.raises(InputError, match="limit"):
        read(saved(gzip.compress(b"a,b,1\n" * 1000)))


@pytest.mark.parametrize("stream", [io.StringIO("a,é,2\n"), io.BytesIO(gzip.compress("a,é,2\n".encode()))])
def test_open_files(stream, counts):
    assert counts(read(stream)) == {("a", "é"): 2}
