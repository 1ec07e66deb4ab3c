"""Every flag of reading takes effect or is refused, on every kind of input."""

import inspect

import numpy as np
import pandas as pd
import pytest
import scipy.sparse

from multiedge import InputError, read

ROWS = [(1, 2, 3), (2, 1, 5), (2, 3, 4), (3, 3, 1), (4, 1, 2)]
LIST = pd.DataFrame(ROWS, columns=["source", "target", "weight"]).assign(other=[7, 8, 9, 10, 11])
NETWORK = read(LIST)
CELLS = "".join(f"{a} {b} {count}\n" for a, b, count in ROWS)
TEXTS = {
    "list.csv": LIST.to_csv(index=False),
    "matrix.csv": NETWORK.to_pandas().to_csv(),
    "a.fma": "$ON\n" + CELLS,
    "a.in": "t matrices\na matrix=mf01 cars 0\n" + "".join(f"{a} {b}: {count}\n" for a, b, count in ROWS),
    "a.tntp": "<NUMBER OF ZONES> 4\n<END OF METADATA>\n" + "".join(f"Origin {a}\n{b} : {n};\n" for a, b, n in ROWS),
    "a.dl": "dl n=4 format=edgelist1\ndata:\n" + CELLS,
    "a.json": '{"links": ' + LIST.to_json(orient="records") + "}",
}
WRITTEN = {
    "a.xlsx": "openpyxl",
    "a.parquet": "pyarrow",
    "a.omx": "h5py",
    "a.graphml": "networkx",
    "a.net": "scipy",
    "a.mtx": "scipy",
}
OBJECTS = {
    "frame": lambda: LIST,
    "tuples": lambda: ROWS,
    "labelled matrix": NETWORK.to_pandas,
    "array": NETWORK.to_numpy,
    "sparse": lambda: scipy.sparse.coo_array(NETWORK.to_numpy()),
    "networkx": lambda: pytest.importorskip("networkx") and NETWORK.to_networkx(),
    "network": lambda: NETWORK,
}
# Each would change the network if it applied.
CONTRARY = [
    {"kind": "undirected"},
    {"kind": "bipartite"},
    {"source": 2, "target": 1},
    {"weight": "other"},
    {"count_rows": True},
    {"layer": "other"},
    {"listed_only": True},
    {"fractional": "keep"},
    {"where": "weight > 2"},
    {"self_loops": False},
    {"transpose": True},
    {"fractional": "margins"},
    {"both_directions": "sum"},
    {"sheet": "none"},
    {"lookup": "none"},
    {"node_id": "none"},
    {"nodes": {"id": [1, 2, 3, 4], "size": [5, 6, 7, 8]}},
    {"pair_data": {"distance": np.ones((4, 4))}},
]
LISTS = {"list.csv", "a.xlsx", "a.parquet", "a.dta", "frame", "tuples", "a.graphml", "a.net", "a.json", "networkx"}
WITHOUT_TEXT = {"a.omx", "a.npy", "array", "sparse", "network"}
WITHOUT_CODE_PAGE = WITHOUT_TEXT | {"a.xlsx", "a.parquet", "a.dta", *OBJECTS}
SOURCES = [*TEXTS, *WRITTEN, "a.dta", "a.npy", *OBJECTS]


@pytest.fixture
def source(name, saved, tmp_path):
    path = tmp_path / name
    if name in OBJECTS:
        return OBJECTS[name]()
    if name in TEXTS:
        saved(TEXTS[name], name)
    elif name in WRITTEN:
        pytest.importorskip(WRITTEN[name])
        NETWORK.write(path)
    elif name == "a.dta":
        LIST.to_stata(path, write_index=False)
    else:
        np.save(path, NETWORK.to_numpy())
    return f"{path}:weight" if name == "a.omx" else path


def outcome(source, /, **flags):
    try:
        network = read(source, **flags)
    except InputError:
        return "refused"
    return repr(network), network.n_edges and network.edges().to_csv()


def test_the_table_has_every_flag():
    apart = {"edges", "layout", "header", "separator", "decimal", "encoding", "missing_as_zero"}
    assert {flag for flags in CONTRARY for flag in flags} | apart >= set(inspect.signature(read).parameters)


@pytest.mark.parametrize("name", SOURCES)
def test_a_flag_changes_the_network_or_is_refused(name, source):
    plain = outcome(source)
    assert read(source).to_numpy().tolist() == NETWORK.to_numpy().tolist()
    has_names = name not in {"tuples", "networkx", *WITHOUT_TEXT}
    contrary = [*CONTRARY, {"layout": "matrix" if name in LISTS else "list"}, {"header": not has_names}]
    assert [flags for flags in contrary if outcome(source, **flags) == plain] == []


@pytest.mark.parametrize("name", [name for name in SOURCES if name != "network"])
def test_a_flag_about_spelling_is_noted_where_there_is_no_such_text(name, source):
    def is_idle(**flags):
        return "was not needed" in " ".join(read(source, **flags).notes)

    assert is_idle(decimal=",") == (name in WITHOUT_TEXT)
    assert is_idle(encoding="cp1251") == (name in WITHOUT_CODE_PAGE)
    if name.endswith(".csv"):
        assert outcome(source, separator=";") == "refused"
    else:
        assert is_idle(separator=";")


@pytest.mark.parametrize("name", ["matrix.csv", "a.omx", "a.fma", "a.net", "array", "network"])
def test_where_needs_a_list(source):
    with pytest.raises(InputError, match="--where does not apply"):
        read(source, where="weight > 2")


def test_targets_take_no_flags_for_edges():
    nodes = {"id": [1, 2, 3, 4], "out_strength": [1, 2, 3, 4], "in_strength": [4, 3, 2, 1]}
    plain = outcome(None, nodes=nodes)
    contrary = [flags for flags in CONTRARY if not {"nodes", "self_loops", "fractional"} & set(flags)]
    assert plain != "refused"
    assert [flags for flags in contrary if outcome(None, nodes=nodes, **flags) == plain] == []


def test_a_flag_may_be_for_a_second_file_or_agree_with_the_input(saved):
    nodes = saved("id,name\n1,Москва\n".encode("cp1251"))
    assert read(LIST, nodes=nodes, encoding="cp1251", header=True, layout="list").nodes().name[0] == "Москва"
