import gzip
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from multiedge.network import data_of
from multiedge.readers import read
from multiedge.writers.tables import write_csv
from multiedge_derive.errors import InputError

TNTP = (
    "<NUMBER OF ZONES> 3\n<TOTAL OD FLOW> 7.0\n<END OF METADATA>\n~ note\nOrigin 1\n1 : 0.0; 2 : 3.0;\nOrigin\t2\n1:4\n"
)
NEEDS = {".xlsx": "openpyxl", ".parquet": "pyarrow", ".omx": "h5py", ".graphml": "networkx"}


@pytest.mark.parametrize("kind", ["directed", "undirected", "bipartite"])
@pytest.mark.parametrize("suffix", [".csv", ".tsv.gz", ".csv.xz", ".mtx", ".net", *NEEDS])
def test_written_files_read_back(suffix, kind, tmp_path):
    pytest.importorskip(NEEDS.get(suffix, "scipy"))
    network = read([("=1+1", "01001", 2), ("-1", "Zürich HB", 3), ("-1", "01001", 10**12 + 1)], kind=kind)
    path = tmp_path / f"network{suffix}"
    network.write(path)
    again = read(path, kind=None if suffix in (".graphml", ".net") else kind)
    assert (again.kind, again.to_numpy().tolist()) == (kind, network.to_numpy().tolist())
    assert suffix == ".mtx" or again.ids == network.ids


def test_writing_nodes_and_refusing_unknown_suffixes(tmp_path):
    network = read([("a", "b", 1)], nodes={"id": ["a", "b", "c"], "x": [0.1, 1 / 3, None]})
    network.write(tmp_path / "e.csv", nodes=tmp_path / "n.csv")
    assert read(tmp_path / "e.csv", nodes=tmp_path / "n.csv").nodes().equals(network.nodes())
    with pytest.raises(InputError, match=r"\.graphml"):
        network.write(tmp_path / "e.doc")


def test_csv_is_streamed_exact_and_safe(tmp_path):
    frame = pd.DataFrame({"=id": ["=SUM(A1)", "@x", "-1", "01001", None], "value": [0.1 + 0.2, -1e-300, 3, np.inf, 1]})
    write_csv(iter([frame[:2], frame[2:]]), tmp_path / "out.csv.gz")
    assert gzip.decompress((tmp_path / "out.csv.gz").read_bytes()).decode() == (
        "'=id,value\n'=SUM(A1),0.30000000000000004\n'@x,-1e-300\n-1,3.0\n01001,inf\n,1.0\n"
    )


def test_a_failed_write_leaves_the_old_file(saved):
    def frames():
        yield pd.DataFrame({"a": [1]})
        raise KeyboardInterrupt

    path = saved("old")
    with pytest.raises(KeyboardInterrupt):
        write_csv(frames(), path)
    assert (path.read_text(), list(path.parent.iterdir())) == ("old", [path])


@given(st.lists(st.text("=+-@'\"#%/,;|\t {}`1.aé", min_size=1, max_size=5).map(str.strip).filter(bool), min_size=1))
def test_any_label_survives_csv(tmp_path_factory, labels):
    path = tmp_path_factory.getbasetemp() / "labels.csv"
    network = read([(label, other, 2) for label, other in zip(labels, ["x", *labels], strict=False)])
    network.write(path)
    assert read(path).edges().equals(network.edges())


def test_tntp(saved, counts):
    network = read(saved(TNTP, "trips.txt"))
    assert (network.ids, counts(network)) == (("1", "2", "3"), {("1", "2"): 3, ("2", "1"): 4})
    for old, new, says in [
        ("1:4\n", "", "total of 7 trips"),
        ("1:4", "1 4", "line 8"),
        ("3.0;", "3.001;", "line 6.*3.001"),
        ("<END", "<NUMBER OF LINKS> 2\n<END", "road network"),
        ("> 3", "> 3000000000", "limit"),
    ]:
        with pytest.raises(InputError, match=says):
            read(saved(TNTP.replace(old, new)))


def test_omx(tmp_path, counts):
    h5py, path = pytest.importorskip("h5py"), tmp_path / "model.omx"
    with h5py.File(path, "w") as store:
        store["data/Car"], store["data/Time"] = [[0, 1], [2, 0]], [[-1, 5.5], [6.5, np.inf]]
        store["data/Time"].attrs["NA"] = -1
        store["lookup/taz"], store["lookup/district"] = [20, 10], [1, 1]
    with pytest.raises(InputError, match="Car, Time"):
        read(path)
    network = read(f"{path}:car", pair_data=f"distance={path}:Time")
    assert counts(network) == counts(read(path, weight="Car")) == {("20", "10"): 1, ("10", "20"): 2}
    assert data_of(network).pair_data["distance"].values.tolist() == [np.inf, 6.5, 5.5]
    with h5py.File(path, "a") as store:
        store["lookup/names"] = [b"x", b"y"]
    with pytest.raises(InputError, match="--lookup"):
        read(path, weight="Car")
    assert read(path, weight="Car", lookup="names").ids == ("x", "y")


def test_sheets(tmp_path, counts):
    openpyxl, path = pytest.importorskip("openpyxl"), tmp_path / "book.xlsx"
    book = openpyxl.Workbook()
    for year, count in (("2019", 3), ("2020", 4)):
        sheet = book.create_sheet(year)
        sheet.append(["from", "to", "trips"])
        sheet.append([1001, "b", count])
        sheet["A2"].number_format = "00000"
    book.save(path)
    with pytest.raises(InputError, match="2019, 2020"):
        read(path)
    assert counts(read(f"{path}:2020")) == counts(read(path, sheet="2020")) == {("01001", "b"): 4}


@pytest.mark.parametrize(
    ("text", "kind", "expected"),
    [
        (
            '*Vertices 3\n1 "a b" 0.1 0.2\n2 "c"\n*Arcs\n1 2 4\n2 1\n*Edges\n',
            "directed",
            {("a b", "c"): 4, ("c", "a b"): 1},
        ),
        ("% note\n*Network x\n*vertices 3\n*Edgeslist\n1 2 3\n", "undirected", {("1", "2"): 1, ("1", "3"): 1}),
        ("*Vertices 3 1\n*Edges\n1 2 5\n3 1 6\n", "bipartite", {("1", "2"): 5, ("1", "3"): 6}),
        ("%%MatrixMarket matrix coordinate integer symmetric\n3 3 1\n3 1 5", "undirected", {("1", "3"): 5}),
        ("%%MatrixMarket matrix coordinate pattern general\n% c\n1 2 1\n1 2\n", "bipartite", {("1", "2"): 1}),
        ("%%MatrixMarket matrix array real general\n2 2\n0\n3\n4\n0\n", "directed", {("2", "1"): 3, ("1", "2"): 4}),
        ("graph [\nnode [ id 1 ]\nnode [ id 2 ]\nedge [ source 1 target 2 value 3 ]\n]", "undirected", {("1", "2"): 3}),
    ],
)
def test_graph_files(text, kind, expected, saved, counts):
    network = read(saved(text.replace("\n", "\r\n"), "graph"))
    assert (network.kind, counts(network)) == (kind, expected)


def test_graphml_from_igraph_uses_the_names(tmp_path, counts):
    graph = pytest.importorskip("igraph").Graph.TupleList([("b", "a", 2), ("b", "a", 3)], directed=True, weights=True)
    graph.write_graphml(str(tmp_path / "g.graphml"))
    assert counts(read(tmp_path / "g.graphml")) == {("b", "a"): 5}


@pytest.mark.parametrize(
    ("text", "says"),
    [
        ("*Vertices 2\n*Arcs\n1 2\n*Edges\n1 2\n", "mixes"),
        ("*Vertices 2\n*Arcs\n1 7\n", "line 3: '7' is not a vertex"),
        ("<graphml><graph>", "cannot be read"),
        ("%%MatrixMarket matrix coordinate integer general\n2 2 1\n1 2 2.5\n", "2.5"),
        ("%%MatrixMarket matrix coordinate real general\n2 2 3\n1 2 2\n", "cannot be read"),
    ],
)
def test_bad_graph_files(text, says, saved):
    with pytest.raises(InputError, match=says):
        read(saved(text))


def test_a_missing_library_names_its_extra(saved, monkeypatch):
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(InputError, match=r"multiedge\[omx\]"):
        read(saved(b"\x89HDF\r\n\x1a\n"))
