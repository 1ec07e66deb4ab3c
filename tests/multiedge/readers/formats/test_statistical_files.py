"""Stata and R files. The R files are put together here, byte by byte, as "R Internals" describes them."""

import bz2
import gzip
import lzma
import struct
import sys

import numpy as np
import pandas as pd
import pytest

from multiedge import InputError, read

TRIPS = {("a", "b"): 3, ("b", "a"): 1, ("b", "c"): 2}
FRAME = pd.DataFrame({"origin": ["a", "b", "b"], "destination": ["b", "a", "c"], "trips": [3, 1, 2]})
CELLS = [0, 1, 0, 3, 0, 0, 0, 2, 0]  # column by column


@pytest.mark.parametrize("version", [114, 117, 118])
def test_stata(version, tmp_path, counts):
    path = tmp_path / "flows"
    coded = FRAME.assign(origin=[7, 9, 9], km=[1.5, 2.5, np.nan])
    coded.to_stata(path, version=version, write_index=False, value_labels={"origin": {7: "a", 9: "b"}})
    network = read(path, pair_data=f"distance={path}:km")
    assert counts(network) == TRIPS
    np.testing.assert_equal(network.edges()["distance"].to_numpy(), [1.5, 2.5, np.nan])
    path.write_bytes(path.read_bytes()[:200])
    with pytest.raises(InputError, match="cannot be read"):
        read(path)


def test_stata_codes_that_share_a_label_stay_apart(tmp_path, counts):
    frame = pd.DataFrame({"origin": [1, 2], "destination": [2, 3], "trips": [4, 5]})
    frame.to_stata(tmp_path / "f.dta", write_index=False, value_labels={"origin": {1: "Newport", 2: "Newport"}})
    assert counts(read(tmp_path / "f.dta")) == {("1", "2"): 4, ("2", "3"): 5}


def ints(*numbers):
    return struct.pack(f">{len(numbers)}i", *numbers)


def string(text):
    return ints(9, -1) if text is None else ints(9 | 8 << 12, len(text.encode())) + text.encode()


def pairlist(items):
    return b"".join(ints(2 | 1 << 10, 1) + string(tag) + item for tag, item in items.items()) + ints(254)


def vector(values, **attributes):
    """An R vector of integers, doubles or strings, or a list of objects that are already bytes."""
    if isinstance(values[0], bytes):
        code, body = 19, b"".join(values)
    elif isinstance(values[0], str):
        code, body = 16, b"".join(map(string, values))
    elif isinstance(values[0], float):
        code, body = 14, struct.pack(f">{len(values)}d", *values)
    else:
        code, body = 13, ints(*(-(2**31) if value is None else value for value in values))
    tagged = {name.strip("_").replace("_", "."): item for name, item in attributes.items()}
    flags = code | ("class" in tagged) << 8 | bool(tagged) << 9
    return ints(flags, len(values)) + body + (pairlist(tagged) if tagged else b"")


def factor(codes, levels):
    return vector(codes, levels=vector(levels), class_=vector(["factor"]))


def frame(n_rows=3, row_names=None, **columns):
    rows = vector(row_names) if row_names else ints(13, 2, -(2**31), -n_rows)
    classes = vector(["tbl_df", "tbl", "data.frame"])
    return vector(list(columns.values()), names=vector(list(columns)), class_=classes, row_names=rows)


def array(cells, *labels, titles=None, **more):
    dimnames = vector([vector(list(side)) for side in labels], **{"names": vector(titles)} if titles else {})
    return vector(cells, dim=vector([len(side) for side in labels]), dimnames=dimnames, **more)


def rds(item):
    return b"X\n" + ints(2, 0x40300, 0x20300) + item


def rda(**items):
    return b"RDX2\n" + rds(pairlist(items))


EDGES = frame(
    origin=factor([2, 1, 1], ["b", "a", "unused"]), destination=vector(list("bac")), trips=vector([3.0, 1, 2])
)
TABLE = {"class_": vector(["xtabs", "table"])}


@pytest.fixture
def with_rdata():
    pytest.importorskip("rdata")


@pytest.mark.parametrize(
    "content",
    [
        gzip.compress(rds(EDGES)),
        bz2.compress(rda(flows=EDGES, title=vector(["made up"]))),
        lzma.compress(rda(m=array(CELLS, "abc", "abc"))),
        rds(array([3, 0, 0, 1, 0, 2], "ab", "bac", titles=["from", "to"], **TABLE)),
        rds(array([0, 3, 0, 1, 0, 2], "abc", "ab", titles=["destination", "origin"], **TABLE)),
        rds(array([0, 1, 0, 1, 3, 0, 0, 3, 0, 2, 0, 2, 3, 3, 0, 6], [*"abc", "Sum"], [*"abc", "Sum"], **TABLE)),
        rds(frame(row_names=list("abc"), a=vector([0, 1, 0]), b=vector([3, 0, 0]), c=vector([0, 2, 0]))),
        rds(vector(list("aaabbbbbbacc"), dim=vector([6, 2]))),
    ],
    ids=range(8),
)
def test_r_objects(content, saved, counts, with_rdata):
    assert counts(read(saved(content, "object"))) == TRIPS


def test_rows_of_an_r_frame_are_chosen_by_a_factor(saved, counts, with_rdata):
    assert counts(read(saved(rds(EDGES)), where="origin == 'b'")) == {("b", "a"): 1, ("b", "c"): 2}


def test_r_matrices_of_two_modes_and_without_names(saved, counts, with_rdata):
    web = read(saved(rds(array([1, 0, 2, 3], ["rose", "iris"], ["bee", "fly"], titles=["plant", "visitor"]))))
    assert (web.kind, counts(web)) == ("bipartite", {("rose", "bee"): 1, ("rose", "fly"): 2, ("iris", "fly"): 3})
    assert counts(read(saved(rds(vector(CELLS, dim=vector([3, 3])))))) == {("1", "2"): 3, ("2", "1"): 1, ("2", "3"): 2}


def test_one_of_several_r_objects_is_chosen(saved, counts, with_rdata):
    zones = frame(id=vector(list("abc")), kind=factor([1, None, 1], ["port"]), size=vector([5, 6, None]))
    years = array([1] * 9 + CELLS, "abc", "abc", ["2019", "2020"])
    study = vector([EDGES, array([float(k) for k in range(9)], "abc", "abc")], names=vector(["flows", "km"]))
    path = saved(rda(zones=zones, years=years, study=study), "all.rda")
    with pytest.raises(InputError, match="zones, years/2019, years/2020, study/flows, study/km"):
        read(path)
    network = read(f"{path}:years/2020", nodes=f"{path}:zones", pair_data={"distance": f"{path}:study/km"})
    assert counts(network) == counts(read(f"{path}:study/flows")) == TRIPS
    assert network.edges()["distance"].tolist() == [3, 1, 7]
    assert network.nodes()["kind"].isna().tolist() == [False, True, False]
    np.testing.assert_equal(network.nodes()["size"].to_numpy(), [5, 6, np.nan])


def test_a_stack_of_r_matrices_along_the_first_dimension(saved, counts, with_rdata):
    cells = [value for cell in CELLS for value in (1, cell)]
    assert counts(read(f"{saved(rds(array(cells, ['old', 'new'], 'abc', 'abc')))}:new")) == TRIPS


def test_r_dates_are_no_counts_and_other_objects_are_named(saved, with_rdata):
    days = vector([19000.0, 19001, 19002], class_=vector(["Date"]))
    log = saved(rds(frame(source=vector(list("abb")), target=vector(list("bac")), sent=days)))
    with pytest.raises(InputError, match="--count-rows"):
        read(log)
    with pytest.raises(InputError, match=r"only g \(igraph\)"):
        read(saved(rda(g=vector([vector([1])], class_=vector(["igraph"])))))
    with pytest.raises(InputError, match="cannot be read"):
        read(saved(rds(EDGES)[:60]))


def test_r_files_name_their_extra(saved, monkeypatch):
    monkeypatch.setitem(sys.modules, "rdata.parser", None)
    with pytest.raises(InputError, match=r"multiedge\[r\]"):
        read(saved(rds(EDGES)))
