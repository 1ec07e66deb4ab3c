"""Workbooks: the round trip, and the digits that a spreadsheet keeps."""

import pandas as pd
import pytest

from multiedge import InputError, read

openpyxl = pytest.importorskip("openpyxl")
EDGES = pd.DataFrame(
    {"source": ["a", "b"], "target": ["01", "01"], "weight": [2, 10**15 + 1], "km": [0.1 + 0.2, 1 / 3]}
)
NODES = {"id": ["a", "b", "01", "alone"], "x": [2 / 3, None, 1e-300, 1.2345678901234567e20], "team": list("uvuv")}


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


@pytest.mark.parametrize("kind", ["directed", "undirected", "bipartite"])
def test_a_round_trip_keeps_the_kind_the_nodes_and_every_digit(kind, tmp_path):
    sides = {"side": ["source", "source", "target", "target"]} if kind == "bipartite" else {}
    network = read(EDGES, nodes=NODES | sides, kind=kind)
    network.write(tmp_path / "a.xlsx")
    again = read(tmp_path / "a.xlsx")
    assert again.kind == kind
    pd.testing.assert_frame_equal(again.edges(), network.edges(), check_exact=True)
    pd.testing.assert_frame_equal(again.nodes(), network.nodes(), check_exact=True)
    assert read(tmp_path / "a.xlsx", nodes=["a", "b"]).n_nodes == read(tmp_path / "a.xlsx", sheet="edges").n_nodes == 3


def test_an_unusable_sheet_of_nodes_can_be_passed_over(tmp_path):
    path = workbook(tmp_path / "a.xlsx", edges=[("from", "to"), ("a", "b")], nodes=[("id", "x"), ("p", 1), ("q", 2)])
    with pytest.raises(InputError, match=r"a\.xlsx:nodes shares no id.*write 'a\.xlsx:edges'"):
        read(path)
    assert read(f"{path}:edges").ids == ("a", "b")


@pytest.mark.parametrize(
    "sheets",
    [
        {"edges": [("from", "to", "trips"), (1234567890123450000, 7, 1), (1234567890123450000, 8, 2)]},
        {"edges": [(None, 7, 1234567890123450), (7, 0, 1), (1234567890123450, 2, 0)]},
        {"edges": [("from", "to"), (7, 8)], "nodes": [("id", "x"), (7, 1), (8, 2), (1234567890123450, 3)]},
    ],
)
def test_ids_of_over_15_digits_are_refused(sheets, tmp_path):
    with pytest.raises(InputError, match="with the ids as text"):
        read(workbook(tmp_path / "a.xlsx", **sheets))


def test_shorter_ids_and_ids_as_text_are_kept(tmp_path):
    path = workbook(tmp_path / "a.xlsx", edges=[("from", "to"), (440010301001000, "1234567890123456789")])
    assert read(path).ids == ("440010301001000", "1234567890123456789")


def test_thousands_typed_as_text_raise_the_question_of_the_decimal_mark(tmp_path):
    book = pytest.importorskip("openpyxl").Workbook()
    for row in (["from", "to", "n"], ["a", "b", "1.200"], ["b", "c", 15]):
        book.active.append(row)
    book.save(tmp_path / "typed.xlsx")
    with pytest.raises(InputError, match="--decimal"):
        read(tmp_path / "typed.xlsx")
    assert read(tmp_path / "typed.xlsx", decimal=",").n_events == 1215
