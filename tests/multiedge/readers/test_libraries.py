import numpy as np
import pandas as pd
import pytest
import scipy.sparse

from multiedge.network import data_of
from multiedge.readers import read
from multiedge_derive.errors import InputError

FRAME = pd.DataFrame({"origin": [10, 10, 20], "destination": [20, 30, 10], "trips": [1, 2, 3]})
COUNTS = {("10", "20"): 1, ("10", "30"): 2, ("20", "10"): 3}
MATRIX = np.array([[0, 1, 2], [3, 0, 0], [0, 0, 0]])


@pytest.mark.parametrize(
    "source",
    [
        FRAME,
        FRAME.astype(float),
        FRAME.astype("Int64"),
        FRAME.astype("category"),
        FRAME.astype(str),
        FRAME.iloc[::-1],
        FRAME.set_index(["origin", "destination"]),
        FRAME.groupby(["origin", "destination"]).trips.sum(),
        FRAME.pivot(index="origin", columns="destination", values="trips"),
        FRAME.pivot(index="destination", columns="origin", values="trips"),
        FRAME.pivot_table(index="origin", columns="destination", aggfunc="sum", margins=True),
        pd.DataFrame(MATRIX, [10, 20, 30], [10, 20, 30]),
        pd.DataFrame(MATRIX, columns=["10", "20", "30"]),
        FRAME.to_dict("list"),
        FRAME.to_dict("records"),
        FRAME.to_records(index=False),
        list(FRAME.itertuples(index=False)),
        {10: {20: 1, 30: 2}, 20: {10: 3}},
    ],
    ids=range(18),
)
def test_frames(source, counts):
    assert counts(read(source)) == COUNTS


def test_a_frame_names_the_bad_row_by_its_index():
    with pytest.raises(InputError, match=r"row 7.*missing"):
        read(FRAME.assign(trips=pd.array([1, None, 3], "Int64")).set_axis([5, 7, 9]))
    with pytest.raises(InputError, match="'origin' is empty"):
        read(FRAME.assign(origin=[1, np.nan, 2]))


@pytest.mark.parametrize(
    "make", [np.array, np.ndarray.tolist, pd.DataFrame, scipy.sparse.csr_array, scipy.sparse.dok_matrix]
)
def test_arrays(make):
    network = read(make(MATRIX))
    assert network.ids == ("0", "1", "2")
    assert network.to_numpy().tolist() == network.to_scipy().toarray().tolist() == MATRIX.tolist()


def test_arrays_keep_their_order():
    values = np.arange(12 * 13).reshape(12, 13)
    assert np.array_equal(read(values).to_numpy(), values)
    assert read(values).kind == "bipartite"
    named = read(MATRIX, nodes={"id": ["z", "y", "x"], "size": [1, 2, 3]})
    assert (named.to_pandas().loc["z", "x"], named.nodes()["size"].tolist()) == (2, [1, 2, 3])
    assert read(MATRIX, nodes={"size": [5, 6, 7]}).nodes()["size"].tolist() == [5, 6, 7]
    with pytest.raises(InputError, match="2 rows"):
        read(MATRIX, nodes={"size": [5, 6]})


def test_a_tall_array_could_be_a_list():
    rows = np.array([[1, 2, 5], [2, 3, 1], [3, 1, 1], [1, 3, 1]])
    with pytest.raises(InputError, match="layout"):
        read(rows)
    assert (read(rows, layout="list").n_events, read(rows, layout="matrix").n_events) == (8, 24)


def test_the_input_is_left_alone():
    sizes, skim = np.array([1.0, 2, 3]), np.ones((3, 3))
    network = read(MATRIX, nodes={"size": sizes}, pair_data={"cost": skim})
    sizes[0] = skim[0, 1] = 9
    assert (network.nodes()["size"][0], network.edges().cost[0]) == (1, 1)


def test_polars(counts):
    polars = pytest.importorskip("polars")
    frame = polars.DataFrame(FRAME.to_dict("list"))
    nodes = polars.DataFrame({"id": [10, 20, 30], "size": [1, None, 3]})
    network = read(frame.lazy(), nodes=nodes)
    assert counts(network) == counts(read(frame)) == COUNTS
    np.testing.assert_equal(data_of(network).node_data["size"], [1, np.nan, 3])


@pytest.mark.parametrize(("crs", "names"), [(4326, ["lon", "lat"]), (32631, ["x", "y"])])
def test_zones_give_their_centroids(crs, names, tmp_path):
    geopandas, shapely = pytest.importorskip("geopandas"), pytest.importorskip("shapely")
    shapes = [shapely.box(0, 0, 2, 4), shapely.Point(5, 6), None]
    zones = geopandas.GeoDataFrame({"zone": [10, 20, 30]}, geometry=shapes, crs=crs)
    zones.to_file(tmp_path / "zones.gpkg")
    zones.to_parquet(tmp_path / "zones.parquet")
    for nodes in (zones, zones.set_index("zone").geometry, tmp_path / "zones.gpkg", tmp_path / "zones.parquet"):
        np.testing.assert_equal(read(FRAME, nodes=nodes).nodes()[names].values, [[1, 2], [5, 6], [np.nan, np.nan]])


def test_networkx(counts):
    networkx = pytest.importorskip("networkx")
    club = networkx.karate_club_graph()
    network = read(club)
    assert network.kind == "undirected"
    assert np.array_equal(network.to_numpy(), networkx.to_numpy_array(club))
    assert network.nodes().club.tolist() == [club.nodes[node]["club"] for node in club]
    assert counts(read(networkx.MultiDiGraph([(1, 2), (1, 2), (2, 1)]))) == {("1", "2"): 2, ("2", "1"): 1}
    assert read(networkx.davis_southern_women_graph()).to_numpy().shape == (18, 14)
    with pytest.raises(InputError, match="same or no label"):
        read(networkx.Graph([(1, "1")]))


@pytest.mark.parametrize("multigraph", [False, True])
@pytest.mark.parametrize("kind", ["directed", "undirected", "bipartite"])
@pytest.mark.parametrize("library", ["networkx", "igraph"])
def test_graphs_come_back_the_same(library, kind, multigraph):
    pytest.importorskip(library)
    edges = pd.DataFrame({"source": ["a", "b"], "target": ["x", "x"], "weight": [2, 3], "distance": [1.5, None]})
    network = read(edges, kind=kind, nodes={"id": ["a", "b", "x"], "name": ["Ash", None, "Yew"], "size": [1, None, 2]})
    graph = getattr(network, f"to_{library}")(multigraph=multigraph)
    assert (graph.ecount() if library == "igraph" else graph.number_of_edges()) == (5 if multigraph else 2)
    again = read(graph)
    assert again.kind == kind
    assert again.edges().equals(network.edges())
    assert again.nodes()["size"].equals(network.nodes()["size"])


def test_what_cannot_be_read():
    for source, says in [
        (None, "nothing to read"),
        (3, "of type int"),
        (np.ones(3), "shape"),
        (np.zeros((2, 2)), "no events"),
    ]:
        with pytest.raises(InputError, match=says):
            read(source)
