"""Node tables, pair data and lists of pairs, aligned by label."""

import numpy as np
import pandas as pd
import pytest

from multiedge.network import data_of
from multiedge.readers import read, read_pairs
from multiedge_derive.errors import InputError

EDGES = [("a", "b", 3), ("b", "c", 4)]
NAN = np.nan


def dense(table):
    return table.lookup(np.arange(table.size)[:, None], np.arange(table.size))


def test_node_attributes(saved):
    text = (
        "Name,IATA,Latitude,Longitude, Median Income ,zip,class\nX,d,1,2,n/a,01001,NA\nY,b,3,4,5.5,2,\nZ,a,5,6,7,3,u\n"
    )
    network = read(EDGES, nodes=saved(text, "nodes.csv"))
    columns = data_of(network).node_data
    assert network.ids == ("a", "b", "c", "d")
    np.testing.assert_equal([columns["lon"], columns["median_income"]], [[6, 4, NAN, 2], [7, 5.5, NAN, NAN]])
    assert (columns["zip"].tolist(), columns["class_"].tolist()) == (["3", "2", None, "01001"], ["u", None, None, "NA"])
    assert {"nodes.csv has no attributes for 1 node: c.", "1 isolated node: d."} <= set(network.notes)


@pytest.mark.parametrize(
    "nodes",
    [
        "id,team\nc,z\nb,y\na,x\n",
        "person,team\nc,z\nb,y\na,x\n",
        "id,code,team\n1,c,z\n2,b,y\n3,a,x\n4,,w\n",
        "id,team\nc,z\nb,y\na,x\na,x\nTotal,\n",
        {"team": pd.Series({"c": "z", "a": "x", "b": "y"})},
        {"id": ["c", "b", "a"], "team": ["z", "y", "x"]},
        pd.DataFrame({"team": ["x", "y", "z"]}, index=["a", "b", "c"]),
    ],
)
def test_finding_the_ids(nodes, saved):
    assert read(EDGES, nodes=saved(nodes) if isinstance(nodes, str) else nodes).nodes().team.tolist() == ["x", "y", "z"]


def test_node_tables_with_no_header_or_no_attributes(saved):
    assert read(EDGES, nodes=saved("a\tx\nb\ty\nc\tz\n")).nodes().column_2.tolist() == ["x", "y", "z"]
    assert read(EDGES, nodes=saved("id\na\nNew York\nLos Angeles\n")).ids == ("Los Angeles", "New York", "a", "b", "c")
    assert read(EDGES, nodes=["a", "z"]).n_nodes == 4


@pytest.mark.parametrize(
    ("text", "says"),
    [
        ("id,lon,lat\na,41,-171\n", "line 2.*'lat' of a.*swapped"),
        ("id,lon,lat\na,41 W,3\n", "not a number"),
        ("id,x\na,1\na,2\n", "lists a more than once"),
        ("id,x\np,1\nq,2\n", "shares no id"),
        ("id,x\nA,1\nb,2\n", "'A' where the network has 'a'"),
        ("id,out_strength\na,-1\n", "not negative"),
    ],
)
def test_bad_node_tables(text, says, saved):
    with pytest.raises(InputError, match=says):
        read(EDGES, nodes=saved(text))


def test_lost_leading_zeros_are_refused():
    with pytest.raises(InputError, match="'1001' where the network has '01001'"):
        read([("01001", "44001")], nodes={"id": [1001, 44001]})


def test_positions_are_not_taken_for_ids(saved):
    with pytest.raises(InputError, match="no column with the ids"):
        read([(1, 2), (2, 3)], nodes={"size": [0.5, 0.6, 0.7]})
    with pytest.raises(InputError, match="not numbered 1 to 4"):
        read(np.ones((4, 4)), pair_data={"cost": saved("5 6 7 9\n" * 4)})


def test_targets_only(saved):
    for nodes in ({"out_strength": [1.5, 2], "in_strength": np.array([2, 1.5])}, saved("out_strength\n1.5\n2\n")):
        data = data_of(read(nodes=nodes))
        assert (data.ids.tolist(), data.node_data["out_strength"].tolist()) == (["0", "1"], [1.5, 2])
        assert (data.observed, data.self_loops, len(data.weight)) == (False, False, 0)
    assert data_of(read(nodes={"strength": [1, 1]}, kind="undirected", self_loops=True)).n_pairs == 3


@pytest.mark.parametrize(
    ("text", "kind"),
    [
        ("id,out_strength,in_strength\nx,,5\nb,2,\na,3,\n", None),
        ("id,out_strength,in_strength\nx,0,5\nb,2,0\na,3,0\n", "bipartite"),
        ("id,side,strength\nx,Target,5\nb,source,2\na,source,3\n", None),
    ],
)
def test_sides_of_targets(text, kind, saved):
    data = data_of(read(nodes=saved(text), kind=kind))
    assert (data.kind, data.ids.tolist(), data.n_sources) == ("bipartite", ["a", "b", "x"], 2)


def test_sides_of_nodes_without_edges():
    with pytest.raises(InputError, match="'side'"):
        read(nodes={"strength": [1, 1]}, kind="bipartite")
    sided = {"id": ["b", "b", "z"], "side": ["source", "target", "source"], "size": [1, 2, 3]}
    data = data_of(read(EDGES, kind="bipartite", nodes=sided))
    assert data.ids.tolist() == ["a", "b", "z", "b", "c"]
    np.testing.assert_equal(data.node_data["size"], [NAN, 1, 3, 2, NAN])
    assert "Left out 1 node" in " ".join(read(EDGES, kind="bipartite", nodes=["a", "z"]).notes)


@pytest.mark.parametrize(
    "text",
    [
        ",c,a,b,q\nb,2.5,1,0,9\na,inf,0,1,9\nc,0,,2.5,9\nq,9,9,9,9\n",
        "from,to,km\na,a,0\na,b,1\na,c,inf\nb,a,1\nb,b,0\nb,c,2.5\nc,b,2.5\nc,c,0\nc,a,\n",
        "a a 0\na b 1\na c Inf\nb a 1\nb b 0\nb c 2.5\nc b 2.5\nc c 0\n",
    ],
)
def test_skims_keep_infinity_and_blanks(text, saved):
    path, expected = saved(text, "skim.csv"), np.array([[0, 1, np.inf], [1, 0, 2.5], [NAN, 2.5, 0]])
    np.testing.assert_equal(dense(data_of(read(EDGES, pair_data=f"distance={path}")).pair_data["distance"]), expected)
    undirected = data_of(read(EDGES, kind="undirected", pair_data={"Distance": path}))
    np.testing.assert_equal(dense(undirected.pair_data["distance"]), np.fmin(expected, expected.T))


def test_naming_pair_data(saved):
    long, wide = saved("from,to,km,Minutes\na,b,1,2\n", "long.csv"), saved(",a,b\na,0,5\nb,6,0\n", "Toll.csv")
    assert list(data_of(read(EDGES, pair_data=[long, wide])).pair_data) == ["km", "minutes", "toll"]
    assert read(EDGES, pair_data=f"distance={long}:minutes").edges().distance[0] == 2
    assert read(EDGES, pair_data={"cost": np.arange(9).reshape(3, 3)}).edges().cost.tolist() == [1, 5]
    for given, says in [
        (f"distance={long}", "FILE:COLUMN"),
        ([long, long], "Two sources"),
        (np.ones((3, 3)), "no name"),
        ({"cost": np.ones((2, 2))}, "2 by 2"),
    ]:
        with pytest.raises(InputError, match=says):
            read(EDGES, pair_data=given)
    with pytest.raises(InputError, match="a -- b more than one value"):
        read(EDGES, kind="undirected", pair_data=wide)


def test_a_network_is_read_again_with_more():
    network = read(
        [("b", "c", 3), ("c", "c", 1)], pair_data={"road": {("b", "c"): "paved"}}, nodes={"id": ["b"], "x": [1]}
    )
    assert read(network) is network
    more = read(network, nodes={"id": ["a", "c"], "y": [5, 6]}, self_loops=False)
    assert more.edges().values.tolist() == [["b", "c", 3, "paved"]]
    np.testing.assert_equal(more.nodes()[["x", "y"]].values, [[NAN, 5], [1, NAN], [NAN, 6]])
    assert read(read(nodes={"strength": [1, 1]}), self_loops=True).self_loops


def test_lists_of_pairs(saved):
    network = read(EDGES, kind="undirected")
    expected = [[NAN, 3, 0], [3, NAN, NAN], [0, NAN, NAN]]
    for source in (
        [("b", "a"), ("a", "c")],
        {("b", "a"): 3, ("c", "a"): 0},
        saved("source,target,weight\na,b,\nc,a,0\n"),
        saved("b,a\na,c\n", "bare.csv"),
    ):
        np.testing.assert_equal(dense(read_pairs(source, network, counts=True)), expected)
    assert read_pairs([("a", "b", 9)], network, counts=True).values.tolist() == [9, 9]
    assert read_pairs([("a", "b", 9)], read(EDGES), counts=False).values.tolist() == [1]
    assert len(read_pairs([], network, counts=True).keys) == 0
    assert len(read_pairs(saved("source,target\n"), network, counts=False).keys) == 0
    for source, says in [
        ([("a", "q")], "no node 'q'"),
        ([("a", "b", 1.5)], "whole number"),
        ([("a", "b", 1), ("b", "a", 2)], "two different"),
        (["ab"], "not a pair"),
    ]:
        with pytest.raises(InputError, match=says):
            read_pairs(source, network, counts=True)


NUMBERED = [(1, 2, 5), (2, 3, 7), (3, 1, 3)]


@pytest.mark.parametrize("header", ["OBJECTID,TAZ_NO,x", "id,taz,x", "fid,number,x"])
def test_two_columns_that_could_be_the_ids_are_refused(header, saved):
    nodes = saved(f"{header}\n1,3,0\n2,1,5\n3,2,9\n")
    with pytest.raises(InputError, match="--node-id"):
        read(NUMBERED, nodes=nodes)
    assert read(NUMBERED, nodes=nodes, node_id=header.split(",")[1]).nodes().x.tolist() == [5, 9, 0]


def test_an_index_and_a_column_that_could_be_the_ids_are_refused():
    with pytest.raises(InputError, match="both the index"):
        read([(0, 1), (1, 2)], nodes={"station": [2, 0, 1], "x": [0, 5, 9]})


@pytest.mark.parametrize("text", ["id,rank,x\n1,3,0\n2,1,5\n3,2,9\n", "fid,taz,x\n1,1,0\n2,2,5\n3,3,9\n"])
def test_a_second_column_that_leaves_no_doubt(text, saved):
    assert read(NUMBERED, nodes=saved(text)).nodes().x.tolist() == [0, 5, 9]


SECOND_FILES = {
    "nodes": lambda path: read(EDGES, nodes=path),
    "skim": lambda path: read(EDGES, pair_data={"distance": path}),
    "pairs": lambda path: read_pairs(path, read(EDGES), counts=False),
}


@pytest.mark.parametrize(
    ("role", "text", "separator"),
    [
        ("nodes", "id:name\na:x\nb:y\n", ":"),
        ("nodes", "id:name,team\na:x,y\nb:x,y,z\nc:x,y\n", ":"),
        ("skim", "source:target:km\na:b:1\nb:c:2\n", ":"),
        ("skim", "source:target:distance:by,via\na:b:1:x,y\nb:c:2:x,y,z\nc:a:2:x,y\n", ":"),
        ("pairs", "source!target\na!b\n", "!"),
    ],
)
def test_the_advice_on_a_separator_works(role, text, separator, saved):
    with pytest.raises(InputError, match="first line such as sep=;") as refusal:
        SECOND_FILES[role](saved(text))
    assert "--separator" not in str(refusal.value)
    SECOND_FILES[role](saved(f"sep={separator}\n{text}"))


def test_the_encoding_reaches_a_list_of_pairs(saved):
    network = read(saved("source,target\nМосква,Казань\n".encode("cp1251")), encoding="cp1251")
    assert len(read_pairs(saved("Казань,Москва\n".encode("cp1251")), network, counts=False).keys) == 1


def test_the_advice_on_a_skim_with_other_ids_works(saved):
    with pytest.raises(InputError, match="head their columns 'source' and 'target'"):
        read(EDGES, pair_data=saved("line,run,p,q,km\nx,y,a,b,1\nx,z,b,c,2\n"))
    assert read(EDGES, pair_data=saved("line,run,source,target,km\nx,y,a,b,1\nx,z,b,c,2\n")).edges().km.sum() == 3


def test_a_skim_with_only_a_header(saved):
    with pytest.raises(InputError, match="no rows of data"):
        read(EDGES, pair_data={"distance": saved("source,target,km\n")})


def test_the_advice_on_a_skim_that_may_be_turned_works(saved):
    text = "{},a,b,c\na,0,1,2\nb,3,0,4\nc,5,6,0\n"
    with pytest.raises(InputError, match="Write 'destination' in the corner cell"):
        SECOND_FILES["skim"](saved(text.format("Exit stops")))
    for corner, costs in ("destination", [3, 6]), ("origin", [1, 4]):
        assert SECOND_FILES["skim"](saved(text.format(corner))).edges().distance.tolist() == costs
