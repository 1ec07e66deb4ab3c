"""GraphML, GEXF, GML, node-link JSON, Pajek and UCINET DL: files made up here, and files that peers write."""

import json

import numpy as np
import pytest

from multiedge import InputError, read
from multiedge.network import data_of

ARCS = {("a", "b"): 3, ("b", "a"): 1, ("b", "c"): 2}
NUMBERED = {("1", "2"): 3, ("2", "1"): 1, ("2", "3"): 2}
EDGES = {("a", "b"): 3, ("b", "c"): 2}
TWO_MODES = {("a", "x"): 3, ("b", "x"): 1, ("b", "y"): 2}
VERTICES = '*Vertices 3\n1 "a" 0.1 0.2 0.5 ic Red\n2 b\n3 "c"\n'
WEIGHT_KEY = '<key id="w" for="edge" attr.name="weight" attr.type="int"><default>1</default></key>'


def graphml(edges, keys=WEIGHT_KEY, default="directed"):
    nodes = '<node id="a"/><node id="b"/><node id="c"/>'
    return f'<graphml>{keys}<graph id="G" edgedefault="{default}">{nodes}{edges}</graph></graphml>'


def edge(ends, inside="", more=""):
    return f'<edge source="{ends[0]}" target="{ends[1]}" {more}>{inside}</edge>'


def gexf(edges, graph='defaultedgetype="directed"', declared=""):
    nodes = '<nodes><node id="a"/><node id="b"/><node id="c"/></nodes>'
    return f'<gexf xmlns="http://gexf.net/1.3"><graph {graph}>{declared}{nodes}<edges>{edges}</edges></graph></gexf>'


def node_link(nodes, ends, **more):
    links = [{"source": a, "target": b, "value": w} for (a, b), w in zip(ends, (3, 1, 2), strict=True)]
    return json.dumps({"nodes": nodes, "links": links, **more})


GRAPHML = graphml(edge("ab", '<data key="w">3</data>') + edge("ba") + edge("bc", more='id="e"') * 2)
PREFIXED = GRAPHML.replace("<", "<g:").replace("<g:/", "</g:").replace("<g:graphml>", '<g:graphml xmlns:g="urn:g">')
SHARED_KEY = '<data key="k">0</data>'
BY_NAME = [{"name": "a"}, {"name": "b"}, {"name": "c"}]
GML = "graph [ directed 1 node [ id 1 ] node [ id 2 ] node [ id 3 graphics [ x 1 ] ]\n"
GML += 'edge [ source 2 target 1 label "x" ]'

READINGS = [
    (GRAPHML, "directed", ARCS),
    (PREFIXED, "directed", ARCS),
    (
        graphml(edge("ab", SHARED_KEY) * 3 + edge("cb", SHARED_KEY) * 2, '<key id="k" attr.name="key"/>', "undirected"),
        "undirected",
        EDGES,
    ),
    (gexf(edge("ab", more='weight="3.0"') + edge("ba") + edge("bc", more='id="0"') * 2), "directed", ARCS),
    (gexf(edge("ab", more='type="mutual"') + edge("ab") * 2 + edge("bc") * 2), "directed", ARCS),
    (gexf(edge("ab", more='weight="2"') + edge("ba") + edge("bc", more='weight="2"'), ""), "undirected", EDGES),
    (gexf(edge("ab", more='type="directed"'), ""), "directed", {("a", "b"): 1}),
    (
        f'# made up\nCreator "me"\n{GML}{" edge [ source 1 target 2 ]" * 3}{" edge [source 2 target 3]" * 2} ]',
        "directed",
        NUMBERED,
    ),
    (
        'graph [ node [ id 0 label "&#233;" ] node [ id 1 label "ü [x]" ] edge [ source 0 target 1 weight 1e1 ] ]',
        "undirected",
        {("é", "ü [x]"): 10},
    ),
    (
        'graph [ node [ id 1 label "a" ] node [ id 2 label "a" ] edge [ source 1 target 2 ] ]',
        "undirected",
        {("1", "2"): 1},
    ),
    (node_link(BY_NAME, [(0, 1), (1, 0), (1, 2)]), "directed", ARCS),
    ("```json\n// copied\n" + node_link(BY_NAME, [(0.0, 1.0), ("1", "0"), (1, 2)]) + "\n```\n", "directed", ARCS),
    ("DL\xa0N\xa0=\xa03\nData:\n0 3 0 1 0 2 0 0 0", "directed", NUMBERED),
    (node_link(BY_NAME, ["ab", "ba", "bc"], directed=False), "undirected", {("a", "b"): 4, ("b", "c"): 2}),
    (node_link([{"id": 3}, {"id": 1}, {"id": 2}, {"id": 0}], [(1, 2), (2, 1), (2, 3)]), "directed", NUMBERED),
    (node_link(BY_NAME, [(BY_NAME[a], BY_NAME[b]) for a, b in [(0, 1), (1, 0), (1, 2)]]), "directed", ARCS),
    ('{"elements": {"edges": [{"data": {"id": 1, "source": "a", "target": "b"}}]}}', "directed", {("a", "b"): 1}),
    (
        "A title\n" + VERTICES + '*Arcs\n1 2 3 c Blue l "x y" % remark\n2 1\n*Arcslist\n2 3 -3\n*Edges\n',
        "directed",
        ARCS,
    ),
    (VERTICES + '*Arcs :1 "unused"\n*Matrix :2 "visits"\n0 3 0\n1 0\n2 0 0 0\n', "directed", ARCS),
    (VERTICES.replace("2 b", "2 a") + "*Arcs\n1 2 3\n2 1 1 [1-4, 7]\n2 3 2\n", "directed", NUMBERED),
    ("*Vertices 4 2\n1 a\n2 b\n3 x\n4 y\n*Matrix\n3 0\n1 2\n", "bipartite", TWO_MODES),
    ("DL N = 3\nData:\n0 3 0 1 0 2\n0 0 0\n", "directed", NUMBERED),
    ("dl n=3, format=fullmatrix diagonal=absent\nlabels:\na,b\nc\ndata:\n3 0\n1 2\n0 0\n", "directed", ARCS),
    ("dl n=3\nlabels embedded\ndata:\n c b a\na 0 3 NA\nb 2 1e38 1\nc . 0 0\n", "directed", ARCS),
    ("dl n=3\nrow labels embedded\ndata:\na 0 3 0\nb 1 0 2\nc 0 0 0\n", "directed", ARCS),
    ("dl n=3\nrow labels: a b c\ncol labels: C B A\ndata:\n0 3 0\n2 0 1\n0 0 0\n", "directed", ARCS),
    ("dl n=3 format=upperhalf labels: a b c data:\n0 3 0\n0 2\n0\n", "undirected", EDGES),
    ("dl n=3\nlabels: a b c\nformat = lh diagonal absent\ndata:\n3\n0 2\n", "undirected", EDGES),
    ("dl n=3 format=lowerhalf labels embedded data:\na b c\na 0\nb 3 0\nc 0 2 0\n", "undirected", EDGES),
    ("dl n 3 format=el1\ndata:\n1 2 2\n1,2\n2 1\n2 3 2\n", "directed", NUMBERED),
    ('dl n=3 format=edgelist1\nlabels embedded:\ndata:\na b 3\nb A\n"b" c 2\n', "directed", ARCS),
    ("dl n=3 format=nodelist1\nlabels:\na\nb\nc\ndata:\n1 2 2 2\n2 1 3 3\n3\n", "directed", ARCS),
    ("dl n=3 format=nodelist1b\ndata:\n3 2 2 2\n3 1 3 3\n0\n", "directed", NUMBERED),
    ("dl nr=2, nc=2\nrow labels:\na b\ncolumn labels:\nx y\ndata:\n3 0\n1 2\n", "bipartite", TWO_MODES),
    ("dl nr=2 nc=2 format=edgelist2 labels embedded data:\na x 3\nb x\nb y 2\n", "bipartite", TWO_MODES),
    (
        "dl nr=2 nc=3 format=nodelist2\nrow labels embedded\ndata:\na 3\nb 1\n",
        "bipartite",
        {("a", "3"): 1, ("b", "1"): 1},
    ),
    ("dl n=2\nlabels:\nNew York\nN 1\ndata:\n0 1 0 0\n", "directed", {("New York", "N 1"): 1}),
]


@pytest.mark.parametrize(("text", "kind", "expected"), READINGS, ids=range(len(READINGS)))
def test_made_up_files(text, kind, expected, saved, counts):
    network = read(saved(text))
    assert (network.kind, counts(network)) == (kind, expected)


CHANGING = (
    '<attvalues><attvalue for="weight" value="2" start="1"/><attvalue for="weight" value="5" start="2"/></attvalues>'
)
REFUSALS = [
    (graphml('<hyperedge><endpoint node="a"/></hyperedge>'), "hyperedges"),
    (graphml(edge("ab", '<data key="v">1</data>')), "does not declare"),
    (graphml(edge("ab", '<data key="w">many</data>')), "'many', which is not a number"),
    ('<!DOCTYPE g [<!ENTITY a "b">]>' + GRAPHML, "entities"),
    (gexf(edge("ab", CHANGING)), "'2; 5', which is not a number"),
    (GML + " edge [ source 1 target 2 weight 4 ] ]", "line 2: 'weight' is missing, as on 1 of 2 edges"),
    (GML, "ends inside a list"),
    (GML + "\nedge [ source 1 target 9 ] ]", "line 3: no node has the id 9"),
    (node_link(BY_NAME, [(0, 1), (1, 0), (1, 3)]), "edge 3: there is no node 3"),
    (node_link([{"name": k} for k in (1, 2, 0)], [(0, 1), (1, 0), (1, 2)]), "by 'name' or by position"),
    ('{"type": "FeatureCollection"}', "no list of 'links'"),
    ('{"links": [', "not valid JSON"),
    (VERTICES + "*Arcs\n1 2 3 4\n", "line 6: expected two vertices and one value"),
    (VERTICES + "1 2 3\n*Arcs\n2 3\n", "line 5: vertex 1 is listed again"),
    (VERTICES + "*Matrix\n0 1 0\n", "3 values, not 3 by 3"),
    (VERTICES + "*Events\nTI 1\n", r"cannot read '\*Events'"),
    (VERTICES, r"has no \*Arcs"),
    ("dl n=3 data:\n0 1 0\n1 0 0\n", "6 values.*calls for 9"),
    ("dl n=2 data:\n0 NA\n1 0\n", "line 2: the count of 1 -> 2 is missing"),
    ("dl n=3 labels: a b data:\n" + "0 " * 9, "lists 2 labels where it needs 3"),
    ("dl n=2 format=blockmatrix data:\n", "does not read"),
    ("dl n=2 datafile=other.txt\n", "no DATA:"),
    ("dl n=2 recode 1=5 data:\n0 1 1 0\n", "'recode 1=5' in its header"),
    ("dl n=2 format=edgelist1 data:\n1 3\n", "line 2: '3' is not a node from 1 to 2"),
    ("dl n=2 format=edgelist1 data:\n1 2 3 4\n", "two nodes and one value"),
    ("dl n=2 format=edgelist1 labels embedded data:\na b\nb c\n", "states 2 nodes but names 3"),
    ("dl n=2 nm=1 format=edgelist1 data:\n1 2\n!\n2 1\n", "2 lists but NM=1"),
    ("dl n=2 row labels: a b col labels: x y data:\n0 1 1 0\n", "--kind bipartite.*--kind directed"),
]


@pytest.mark.parametrize(("text", "says"), REFUSALS, ids=range(len(REFUSALS)))
def test_what_is_not_accounted_for_is_refused(text, says, saved):
    with pytest.raises(InputError, match=says):
        read(saved(text))


def two_graphml():
    graphs = [f'<graph id="{name}" edgedefault="directed">{edge(ends)}</graph>' for name, ends in SEVERAL_ENDS]
    return f"<graphml>{''.join(graphs)}</graphml>"


SEVERAL_ENDS = [("likes", "12"), ("asks", "21")]


@pytest.mark.parametrize(
    "text",
    [
        "*Network likes\n*Vertices 2\n*Arcs\n1 2\n*Network asks\n*Vertices 2\n*Arcs\n2 1\n",
        '*Vertices 2\n*Arcs :1 "likes"\n1 2\n*Arcs :2 "asks"\n2 1\n',
        '*Vertices 2\n*Arcs :1 "likes"\n*Arcs :2 "asks"\n*Arcs\n1: 1 2 1\n2: 2 1 1\n',
        "dl n=2 nm=2\nlevel labels:\nlikes\nasks\ndata:\n0 1 0 0\n\n0 0 1 0\n",
        "dl n=2 nm=2 labels embedded\nmatrix labels: likes, asks\ndata:\n1 2\n1 0 1\n2 0 0\n1 2\n1 0 0\n2 1 0\n",
        "dl n=2 nm=2 format=edgelist1\nmatrix labels: likes asks\ndata:\n1 2\n!\n2 1\n!\n",
        two_graphml(),
    ],
    ids=range(7),
)
def test_one_of_several_networks_is_chosen_by_name(text, saved, counts):
    path = saved(text, "both")
    with pytest.raises(InputError, match=r"likes, asks\. Name one, as in 'both:likes'"):
        read(path)
    assert counts(read(f"{path}:likes")) == {("1", "2"): 1}
    assert counts(read(f"{path}:ASKS")) == counts(read(f"{path}:2")) == {("2", "1"): 1}
    with pytest.raises(InputError, match="'hates' is none of"):
        read(f"{path}:hates")


@pytest.mark.parametrize(
    "text",
    [
        VERTICES + "*Arcs\n1 2\n*Edges\n2 3\n",
        graphml(edge("ab") + edge("bc", more='directed="false"')),
        gexf(edge("ab") + edge("bc", more='type="undirected"')),
    ],
    ids=range(3),
)
def test_a_mixed_graph_needs_a_kind(text, saved, counts):
    with pytest.raises(InputError, match=r"--kind directed.*--kind undirected"):
        read(saved(text))
    assert counts(read(saved(text), kind="directed")) == {("a", "b"): 1, ("b", "c"): 1, ("c", "b"): 1}
    assert counts(read(saved(text), kind="undirected")) == {("a", "b"): 1, ("b", "c"): 1}


def test_the_partitions_of_a_project_are_attributes(saved):
    text = f"*Network n\n{VERTICES}*Arcs\n1 2\n*Partition Group.clu\n*Vertices 3\n1\n1\n2\n*Vector v\n*Vertices 1\n.5\n"
    network = read(saved(text))
    assert network.nodes()["group"].tolist() == [1, 1, 2]
    assert any(note.startswith("Left out v") for note in network.notes)


def test_xml_is_read_in_the_encoding_that_it_declares(saved):
    text = '<?xml version="1.0" encoding="windows-1251"?>' + GRAPHML.replace('"c"', '"Москва"')
    assert read(saved(text.encode("cp1251"))).ids == ("a", "b", "Москва")


@pytest.mark.parametrize("directed", [True, False])
@pytest.mark.parametrize("form", ["graphml", "gexf", "gml", "pajek", "json"])
def test_what_networkx_writes(form, directed, tmp_path):
    networkx = pytest.importorskip("networkx")
    random = np.random.default_rng(1)
    labels = ["a b", "01", "é&<", "d", "e", "alone"]
    graph = networkx.MultiDiGraph() if directed else networkx.MultiGraph()
    graph.add_nodes_from(labels)
    for a, b, weight in random.integers([0, 0, 1], [5, 5, 9], (40, 3)).tolist():
        graph.add_edge(labels[a], labels[b], weight=weight)
    path = tmp_path / "graph"
    if form == "json":
        path.write_text(json.dumps(networkx.node_link_data(graph)))
    else:
        getattr(networkx, f"write_{form}")(graph, path)
    network = read(path)
    assert network.kind == ("directed" if directed else "undirected")
    assert sorted(network.ids) == sorted(labels)
    assert np.array_equal(network.to_numpy(), networkx.to_numpy_array(graph, network.ids))


@pytest.mark.parametrize("kind", ["directed", "undirected", "bipartite"])
def test_pajek_agrees_with_igraph_both_ways(kind, tmp_path):
    igraph = pytest.importorskip("igraph")
    network = read([('say "a"', "x y", 3), ("b", "x y", 1), ("b", "z", 2)], kind=kind)
    network.write(tmp_path / "ours.net")
    graph = igraph.Graph.Read_Pajek(str(tmp_path / "ours.net"))
    assert (graph.get_edgelist(), graph.es["weight"]) == (
        network.to_igraph().get_edgelist(),
        network.to_igraph().es["weight"],
    )
    graph.write_pajek(str(tmp_path / "theirs.net"))
    again = read(tmp_path / "theirs.net")
    assert again.kind == kind
    assert again.edges().equals(network.edges())


def test_graphs_as_pair_data(saved):
    def distances(source):
        network = read([("a", "b", 1), ("b", "c", 1)], pair_data={"distance": source})
        return data_of(network).pair_data["distance"].lookup(np.array([0, 1, 0]), np.array([1, 0, 2]))

    keys = '<key id="l" attr.name="length"/><key id="t" attr.name="toll"/>'
    roads = saved(graphml(edge("ab", '<data key="l">2.5</data><data key="t">7</data>'), keys, "undirected"))
    with pytest.raises(InputError, match=r"length, toll\? Write distance=FILE:ATTRIBUTE"):
        distances(roads)
    np.testing.assert_equal(distances(f"{roads}:length"), [2.5, 2.5, np.nan])
    half = saved("dl n=3 format=lowerhalf diagonal=absent labels: a b c data:\n1.5\n0 2\n")
    np.testing.assert_equal(distances(half), [1.5, 1.5, 0])


@pytest.mark.parametrize(("multigraph", "events"), [("false", 4), ("true", 8)])
def test_only_a_multigraph_has_an_undirected_edge_twice(multigraph, events, saved):
    links = '[{"source": "a", "target": "b", "weight": 4}, {"source": "b", "target": "a", "weight": 4}]'
    text = f'{{"directed": false, "multigraph": {multigraph}, "links": {links}}}'
    assert read(saved(text, "both.json")).n_events == events
