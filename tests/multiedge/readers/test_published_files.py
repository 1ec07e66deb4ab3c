"""Files as their publishers distribute them, against the cleaned copies."""

import pytest

from multiedge.readers import read
from multiedge_derive.errors import InputError

LOG = {"source": 2, "target": 3, "count_rows": True, "kind": "undirected"}
LODES = {"source": "h_geocode", "target": "w_geocode", "weight": "S000"}


@pytest.mark.parametrize(
    ("published", "options", "clean"),
    [
        ("flights-airport.csv", {}, "flights/edges.csv"),
        ("M_PL_017.csv", {}, "pollinators/edges.csv"),
        ("CollegeMsg.txt", {"count_rows": True}, "messages/edges.csv"),
        ("workplace_InVS15_tij.dat.gz", LOG, "contacts/edges.csv"),
        ("ri_od_main_JT00_2019.csv.gz", LODES, "blocks/edges.csv.gz"),
    ],
)
def test_same_as_the_clean_copy(published, options, clean, real_data):
    network = read(real_data / "as-published" / published, **options)
    assert network.edges().iloc[:, :3].equals(read(real_data / clean, kind=network.kind).edges())


def test_airports_by_their_iata_code(real_data):
    folder = real_data / "as-published"
    nodes = read(folder / "flights-airport.csv", nodes=folder / "airports.csv").nodes().set_index("id")
    assert nodes.loc["ABE", ["lon", "lat"]].tolist() == [-75.44040167, 40.65236278]
    assert "0E0" in nodes.index


def test_sioux_falls(real_data):
    pytest.importorskip("h5py")
    folder = real_data / "as-published"
    tntp, omx = (
        read(folder / f, pair_data=folder / "sfalls_skims.omx") for f in ("SiouxFalls_trips.tntp", "SiouxFalls.omx")
    )
    assert tntp.edges().equals(omx.edges())
    assert (omx.n_nodes, omx.n_edges, omx.n_events, omx.edges().distance[0]) == pytest.approx((24, 528, 360600, 6))


@pytest.mark.parametrize(
    ("name", "says"),
    [
        ("CollegeMsg.txt", "--count-rows"),
        ("workplace_InVS15_tij.dat.gz", "--source 2"),
        ("ri_od_main_JT00_2019.csv.gz", "--weight"),
        ("state_to_state_migrations_table_2016.xls", "margins of error"),
    ],
)
def test_refused_with_the_cause(name, says, real_data):
    if name.endswith(".xls"):
        pytest.importorskip("xlrd")
    with pytest.raises(InputError, match=says):
        read(real_data / "as-published" / name)
