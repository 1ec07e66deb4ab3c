"""Tables written in the format that a suffix names."""

import sys

import numpy as np
import pandas as pd
import pytest

from multiedge import InputError
from multiedge.writers import workbook
from multiedge.writers.formats import check_table_path, write_table


def blocks():
    values = np.random.default_rng(0).random(40) * 10.0 ** np.arange(-20, 20)
    frame = pd.DataFrame({"id": [f"={k}" for k in range(40)], "count": np.arange(40), "p": values})
    frame["remark"] = pd.Series([None] * 39 + ["last"], dtype=object)
    return frame, (frame.iloc[start:stop] for start, stop in [(0, 0), (0, 25), (25, 25), (25, 40)])


@pytest.mark.parametrize(("name", "library"), [("t.XLSX", "openpyxl"), ("t.parquet", "pyarrow")])
def test_blocks_become_one_table_with_every_digit(tmp_path, name, library):
    pytest.importorskip(library)
    whole, parts = blocks()
    write_table(parts, tmp_path / name)
    back = (pd.read_parquet if library == "pyarrow" else pd.read_excel)(tmp_path / name)
    assert back[["id", "count", "p"]].to_dict("list") == whole[["id", "count", "p"]].to_dict("list")
    assert back["remark"].dropna().tolist() == ["last"]
    write_table(whole.iloc[:0], tmp_path / name)
    back = (pd.read_parquet if library == "pyarrow" else pd.read_excel)(tmp_path / name)
    assert (list(back), len(back)) == (list(whole), 0)


def test_other_names_get_delimited_text(tmp_path, capsys):
    frame = pd.DataFrame({"a": [1], "b": ["x"]})
    write_table(frame, tmp_path / "result.2020")
    write_table(frame, "-")
    assert (tmp_path / "result.2020").read_text() == capsys.readouterr().out == "a,b\n1,x\n"


@pytest.mark.parametrize("name", ["t.xls", "t.graphml", "t.omx", "t.JSON", "t.parquet.gz", "t.csv.zip"])
def test_the_suffix_of_another_format_is_refused(tmp_path, name):
    with pytest.raises(InputError, match="Cannot write a table as"):
        write_table(pd.DataFrame({"a": [1]}), tmp_path / name)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(("name", "module"), [("t.xlsx", "openpyxl"), ("t.parquet", "pyarrow.parquet")])
def test_a_missing_library_is_found_before_the_work(monkeypatch, name, module):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match="Install multiedge"):
        check_table_path(name)


def test_what_a_sheet_cannot_hold_is_refused(tmp_path, monkeypatch):
    pytest.importorskip("openpyxl")
    for label, cause in [("a\x01", "control character"), ("a" * 40_000, "longer than")]:
        with pytest.raises(InputError, match=cause):
            write_table(pd.DataFrame({"id": [label]}), tmp_path / "t.xlsx")
    monkeypatch.setattr(workbook, "SHEET_ROWS", 30)
    with pytest.raises(InputError, match="holds 30 rows"):
        write_table(blocks()[1], tmp_path / "t.xlsx")
    assert not list(tmp_path.iterdir())
