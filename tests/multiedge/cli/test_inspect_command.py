import json

TEXT = "Origin,Destination,year,km,trips\na,b,2005,1,3\na,b,2006,1,4\nb,c,2006,2,1200\nc,a,2005,3,5\n"


def test_roles_size_and_heaviest_edges(run, saved):
    status, out, _ = run("inspect", saved(TEXT))
    lines = [" ".join(line.split()) for line in out.splitlines()]
    assert (status, lines[0]) == (0, "Directed network: 3 nodes, 3 edges, 1,212 events")
    assert {"Origin source", "Destination target", "km attribute", "trips count", "of pairs km"} <= set(lines)
    assert any(line.startswith("year left out: ") for line in lines)
    assert [line for line in lines if "->" in line] == ["b -> c 1,200", "a -> b 7", "c -> a 5"]


def test_json_follows_the_flags(run, saved):
    facts = json.loads(run("inspect", saved(TEXT), "--where", "year == 2005", "--transpose", "--json")[1])
    assert (facts["nodes"], facts["edges"], facts["events"], facts["roles"]["Origin"]) == (3, 2, 8, "target")
    assert facts["heaviest"] == [
        {"source": "a", "target": "c", "weight": 5},
        {"source": "b", "target": "a", "weight": 3},
    ]


def test_a_matrix_a_graph_and_targets(run, saved):
    assert "a -- b  3" in run("inspect", saved(",a,b,c\na,0,3,1\nb,3,0,2\nc,1,2,0\n"), "--kind", "undirected")[1]
    graph = saved('{"links": [{"source": "a", "target": "b", "value": 2, "km": 5}]}')
    assert json.loads(run("inspect", graph, "--json")[1])["roles"] == {"value": "count", "km": "attribute"}
    assert run("inspect", "--nodes", saved("id,strength\na,1\nb,1\n"))[1].startswith("Directed network: 2 nodes\n")


def test_labels_stay_text(run, saved):
    text = 'from,to,trips\n[red]a[/red],"b\nc\x1b[2J\u202e",3\n'
    out = run("inspect", saved(text))[1]
    assert r"[red]a[/red] -> b\nc\x1b[2J\u202e  3" in out
    status, _, error = run("inspect", saved(text.replace(",3", ",-3")))
    assert status == 2
    assert r"c\x1b[2J" in error
