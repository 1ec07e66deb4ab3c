"""A network with layers, real values or listed pairs reads back the same, or the format is refused."""

import numpy as np
import pandas as pd
import pytest

from multiedge import InputError, read
from multiedge.network import data_of

ROWS = pd.DataFrame(
    {
        "source": list("abcab"),
        "target": list("xyxyx"),
        "year": [2001, 2001, 2001, 999, 2005],
        "mode": ["bus", 'a "car"', "bus", "bus", "bus"],
        "weight": [1 / 3, 2e-9, 0, 7e15 / 9, 0],
    }
)
LIBRARIES = {"xlsx": "openpyxl", "parquet": "pyarrow", "omx": "h5py", "graphml": "networkx"}
REFUSED = {"omx": {"two columns", "listed"}, "net": {"two columns"}, "mtx": {"year", "mode", "two columns", "listed"}}
CASES = {
    "real": {},
    "year": {"layer": "year"},
    "mode": {"layer": "mode"},
    "two columns": {"layer": ["year", "mode"]},
    "listed": {"layer": "year", "listed_only": True},
}


def essence(network):
    listed = data_of(network).listed
    return network.layers, network.to_numpy().tolist(), listed and listed.keys.tolist()


@pytest.mark.parametrize("kind", ["directed", "undirected", "bipartite"])
@pytest.mark.parametrize("suffix", ["csv", "net", "mtx", *LIBRARIES])
def test_files(suffix, kind, tmp_path):
    pytest.importorskip(LIBRARIES.get(suffix, "scipy"))
    path, nodes = tmp_path / f"a.{suffix}", tmp_path / "nodes.csv"
    for case, flags in CASES.items():
        flags = {**flags, "kind": kind, "fractional": "keep"}
        network = read(ROWS, **flags)
        if case in REFUSED.get(suffix, ()):
            with pytest.raises(InputError, match="Write CSV"):
                network.write(path)
            continue
        network.write(path, nodes=nodes)
        beside = {"nodes": nodes} if suffix in ("csv", "parquet") else {}
        beside |= {"weight": "weight"} if suffix == "omx" and not network.layers else {}
        assert essence(read(path, **flags, **beside)) == essence(network), case


@pytest.mark.parametrize("kind", ["directed", "undirected", "bipartite"])
@pytest.mark.parametrize("form", ["to_numpy", "to_scipy", "to_pandas", "to_networkx", "to_igraph"])
def test_objects(form, kind):
    pytest.importorskip(form.removeprefix("to_"))
    flags = {"kind": kind, "fractional": "keep", "layer": "year"}
    network = read(ROWS, **flags)
    flags |= {"to_numpy": {"layer": 0}, "to_pandas": {"layout": "matrix"}}.get(form, {})
    np.testing.assert_array_equal(read(getattr(network, form)(), **flags).to_numpy(), network.to_numpy())


def test_node_attributes_by_layer(tmp_path):
    flags = {"fractional": "keep", "layer": "year"}
    network = read(ROWS, nodes={"id": ["a", "a"], "year": [999, 2001], "gdp": [1.5, 2.5]}, **flags)
    network.write(tmp_path / "a.csv", nodes=tmp_path / "nodes.csv")
    again = read(tmp_path / "a.csv", nodes=tmp_path / "nodes.csv", **flags)
    pd.testing.assert_frame_equal(again.nodes(), network.nodes())
    pytest.importorskip("networkx")
    with pytest.raises(InputError, match="'gdp' of the nodes differs by layer"):
        network.to_networkx()
    with pytest.raises(InputError, match="Real-valued flows are no events"):
        read(ROWS, **flags).to_networkx(multigraph=True)
