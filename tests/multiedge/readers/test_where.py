"""Choosing rows with --where."""

import json
import re

import numpy as np
import pandas as pd
import pytest

from multiedge import InputError, Model, read

TABLE = pd.DataFrame(
    {
        "from": list("aabbccab"),
        "to": list("bbccaaca"),
        "Year": [2005, 2006] * 4,
        "Age group": ["young", "old", "old", "young", "young", "young", "old", "old"],
        "t": [-2, -1, 0, 1, 2, 3, 4, 5],
        "trips": 2 ** np.arange(8),  # so that the total tells which rows were kept
    }
)
TEXT = TABLE.to_csv(index=False)


def kept(source, where, **flags):
    total = read(source, where=where, **flags).n_events
    return [row for row in range(8) if total >> row & 1]


@pytest.mark.parametrize(
    ("where", "rows"),
    [
        ("year == 2006", [1, 3, 5, 7]),
        ("2006 > Year", [0, 2, 4, 6]),
        ("year == '2005'", [0, 2, 4, 6]),
        ("(year == 2006) * (age_group == 'old')", [1, 7]),
        ("year == 2006 and age_group != 'old'", [3, 5]),
        ("(year == 2006) & (t < 0)", [1]),
        ("max(t < -1, t > 4)", [0, 7]),
        ("t < -1 or t > 4", [0, 7]),
        ("(t < -1) + (t > 4)", [0, 7]),
        ("1 - (t >= 0)", [0, 1]),
        ("not t >= 0", [0, 1]),
        ("-1 <= t < 2", [1, 2, 3]),
        ("abs(t) * 2 + year == 2008", [1, 3]),
        ("from_ in ['a', 'c'] and to not in ('b',)", [4, 5, 6]),
        ("trips > 2 ** 5", [6, 7]),
        ("column_3 == 2005", [0, 2, 4, 6]),
    ],
)
def test_conditions(where, rows, saved):
    assert kept(saved(TEXT), where) == kept(TABLE, where) == rows


@pytest.mark.parametrize(
    ("name", "library", "writer"),
    [("a.xlsx", "openpyxl", "to_excel"), ("a.parquet", "pyarrow", "to_parquet"), ("a.dta", "pandas", "to_stata")],
)
def test_every_kind_of_list(name, library, writer, tmp_path):
    pytest.importorskip(library)
    frame = TABLE.rename(columns={"Age group": "age_group"})
    getattr(frame, writer)(tmp_path / name, **{"write_index" if name == "a.dta" else "index": False})
    assert kept(tmp_path / name, "year == 2006 and age_group == 'old'") == [1, 7]


def test_the_command_and_its_note(saved, run):
    status, out, _ = run("fit", saved(TEXT), "-c", "total", "--where", "year == 2006", "--json")
    assert (status, json.loads(out)["events"]) == (0, 2 + 8 + 32 + 128)
    assert "Kept 4 of 8 rows of edges.csv, where year == 2006." in json.loads(out)["notes"]


@pytest.mark.parametrize(
    ("where", "says"),
    [
        ("year == 2007", "no row of edges.csv. year holds 2005, 2006."),
        ("age_group != 'Old'", "age_group holds 'old', 'young'"),
        ("yeer == 2006", "Did you mean 'year'"),
        ("age_group == old", "in quotes: 'old'"),
        ("Age group == 'old'", "from_, to, year, age_group"),
        ("year = 2006", "write =="),
        ("year == 2006 & t > 0", "Write 'and'"),
        ("year", "neither true nor false"),
        ("1 == 1", "names no column"),
        ("", "cannot be read"),
        ("age_group > 3", "holds text"),
        ("age_group > 'old'", "no order"),
        ("year is None", "compare with"),
        ("age.group == 'old'", "age_group"),
        ("log(t) > 0", "line 2: --where cannot be decided"),
        ("t == 12345678901234567890", "in quotes"),
        ("open(t) == 1", "no function 'open'"),
        ("year.bit_length() == 11", "not allowed"),
        ("not " * 100 + "t > 0", "nested"),
        (2006, "as text"),
    ],
)
def test_refusals(where, says, saved):
    with pytest.raises(InputError, match=re.escape(says)):
        read(saved(TEXT), where=where)


@pytest.mark.parametrize("cell", ["", "NA", "Total"])
def test_a_row_that_cannot_be_decided_is_refused_and_the_advice_works(cell, saved):
    path = saved(TEXT.replace("b,c,2006", f"b,c,{cell}"))
    with pytest.raises(InputError, match="line 5: --where cannot be decided") as refusal:
        read(path, where="year > 2005")
    assert kept(path, re.search('--where "(.*)"', str(refusal.value))[1]) == [1, 5, 7]
    assert kept(path, "year > 2005 and age_group == 'old'") == [1, 7]
    assert kept(path, "year > 2005 or age_group == 'young'") == [0, 1, 3, 4, 5, 7]


def test_missing_text_is_refused_and_odd_cells_are_noted(saved):
    with pytest.raises(InputError, match="age_group is empty"):
        read(saved(TEXT.replace("old,5", ",5")), where="age_group == 'old'")
    for text, where in (
        (TEXT.replace("old,5", "NA,5"), "age_group == 'old'"),
        (TEXT.replace("6,old,5", "6*,old,5"), "year == 2006"),
    ):
        assert any(re.search(r"took '(NA|2006\*)'", note) for note in read(saved(text), where=where).notes)


def test_later_errors_have_the_lines_of_the_file(saved):
    path = saved(TEXT.replace("128", "-128"))
    with pytest.raises(InputError, match="line 9"):
        read(path, where="year == 2006")
    assert kept(path, "year == 2005") == [0, 2, 4, 6]


def test_dates_flags_codes_and_single_precision():
    frame = TABLE.assign(
        day=pd.date_range("2024-01-30 08:00", periods=8, freq="12h"),
        open=[True, False] * 4,
        share=np.arange(8, dtype=np.float32) / 10,
        code=["01", "1"] * 4,
        other=["1"] * 8,
    )
    assert kept(frame, "day <= '2024-01-31'") == kept(frame, "day == '2024-01'") == [0, 1, 2, 3]
    assert kept(frame, "open") == kept(frame, "open == True") == kept(frame, "code == '01'") == [0, 2, 4, 6]
    assert kept(frame, "code != other") == [0, 2, 4, 6]
    assert kept(frame, "share <= 0.1") == [0, 1]


@pytest.mark.parametrize(("sex", "events"), [("Male", 9), ("Total", 16)])
def test_one_category_or_the_total(sex, events, saved):
    text = "from,to,sex,migrants\na,b,Total,7\na,b,Male,5\na,b,Female,2\nb,c,Total,9\nb,c,Male,4\nb,c,Female,5\n"
    assert read(saved(text), where=f"sex == '{sex}'").n_events == events


@pytest.mark.parametrize("declaration", ["a = t per year", "a = t * (Year == 2006)"])
def test_a_column_that_was_dropped_points_to_where(declaration):
    with pytest.raises(InputError, match=r'dropped on reading.*--where "[yY]ear == VALUE"'):
        Model(declaration).fit(read(read(TABLE), nodes=["a"]))


def test_a_closing_total_is_no_undecided_row(saved):
    assert kept(saved(TEXT + "Total,,,,,255\n"), "year == 2006") == [1, 3, 5, 7]


def test_a_category_is_not_taken_for_the_counts(saved):
    path = saved("from,to,wave\na,b,2\nb,c,2\nc,a,3\n")
    with pytest.raises(InputError, match="--count-rows"):
        read(path, where="wave == 2")
    assert read(path, where="wave == 2", count_rows=True).n_events == 2
    assert read(path, where="wave == 2", weight="wave").n_events == 4
