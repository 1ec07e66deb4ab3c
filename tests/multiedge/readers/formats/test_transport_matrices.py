"""VISUM, EMME, TNTP, Matrix Market and OMX, from files that are made up here."""

import gzip
import zipfile

import numpy as np
import pytest

from multiedge import InputError, read
from multiedge.network import data_of

TRIPS = {("10", "20"): 9, ("10", "30"): 3, ("20", "10"): 4, ("30", "30"): 2}
EDGES = [("10", "20", 1), ("20", "30", 1), ("30", "10", 1)]
HEADER = "* From To\n0.00 24.00\n* Factor\n1.00\n"
SQUARE = "* Zones\n3\n10 20\n30\n* Obj 10 Sum = 12.000\n0.000 9.000\n3.000\n*\n4 0 0\n0 0 2\n"
PAIRS = "10 20 9\n10 30 3\n20 10 4\n30 30 2\n"
NAMES = '* Names\n$NAMES\n10 "North End"\n20 ""\n30 "Süd"\n'
EMME = "c a remark\nt matrices init\nd matrix=mf01\na matrix=mf01 cars 0 'by car'\n"
BATCH = " 10 20: 9 30:3.\n 20 10 : 4\n 30 30 2\n"


def costs(network, name="distance"):
    """The attribute as a matrix, with NaN where it is missing."""
    nodes = np.arange(len(network.ids))
    return data_of(network).pair_data[name].lookup(nodes[:, None], nodes)


@pytest.mark.parametrize(
    "text",
    [
        "$V;D3\n" + HEADER + SQUARE + NAMES,
        "$VMR;D2;a remark\n* Mode\n4\n" + HEADER + SQUARE,
        "Morning peak\n$VM\n3\n- -\n1\n" + SQUARE,
        "$VMR;D2\n1\n* From To\n\n* Factor\n1.00\n" + SQUARE,
        "$VN;Y5\n" + SQUARE,
        "$O\n" + HEADER + PAIRS + NAMES,
        "$OR;D2\n" + HEADER + PAIRS,
        "$OM;D2\n2\n" + HEADER + PAIRS,
        "$0;D3\n" + HEADER + PAIRS,
        "$ON;D3;Y5\n" + PAIRS,
        "$O;D1\n7 8\n2.0\n10 20 4.5\n10 30 1,5\n20 10 1\n20 10 1\n30 30 1\n",
        "$E;D3\n" + HEADER + "-10 20 9.000\n30 3.000\n-20 10 4.000\n-30 30 2.000\n" + NAMES,
        EMME + BATCH,
        "t matrices\na mf7\n" + BATCH,
        't matrices\na matrix=mo1 homes 0\n10 all: 5\nm matrix=mf"cars" default=0\n all all: 0\n' + BATCH,
        "a matrix=mf1 name=cars default=incr descr=made\n10 20:4\n" + BATCH.replace("9", "5"),
    ],
    ids=range(16),
)
def test_every_variant_gives_the_same_trips(text, saved, counts):
    network = read(saved(text.replace("\n", "\r\n").encode("cp1252"), "demand.txt"))
    assert (network.kind, counts(network)) == ("directed", TRIPS)
    assert not any("comment" in note for note in network.notes)


def test_visum_names_are_an_attribute_and_may_add_zones(saved):
    network = read(saved("$O\n" + HEADER + PAIRS + NAMES + '40 "Far"\n'))
    assert network.ids == ("10", "20", "30", "40")
    assert network.nodes()["name"].fillna("").tolist() == ["North End", "", "Süd", "Far"]


def test_a_stale_total_and_a_factor_are_noted(saved):
    notes = " ".join(read(saved("$V;D3\n0 1\n3\n" + SQUARE.replace("12.000", "13.000"))).notes)
    assert "total of 13.000, but its row adds up to 12" in notes
    assert "by its factor, 3" in notes


@pytest.mark.parametrize(
    ("text", "says"),
    [
        ("$V\n" + HEADER + SQUARE[:-3], "8 values, and its 3 zones need 9"),
        ("$V\n" + HEADER + SQUARE + "7\n", "10 values"),
        ("$V\n" + SQUARE, "line 4: expected the number of zones"),
        ("$V\n" + HEADER + SQUARE.replace("\n30\n", "\n20\n"), "3 different zone numbers"),
        ("$V\n" + HEADER + "3000000\n", "limit"),
        ("$V\n" + HEADER, "ends before"),
        ("$O\n" + PAIRS, "line 2: expected the factor"),
        ("$O\n" + HEADER + "10 20 9 1\n", "line 6: expected 'ORIGIN"),
        ("$O\n" + HEADER + "10 20 x\n", "line 6: 'x' is not a number"),
        ("$O\n" + HEADER + "10 20 1,200\n", "--decimal"),
        ("$O\n" + HEADER + PAIRS + "20 30 0.5\n", "line 10.*20 -> 30.*not a whole number"),
        ("$O\n" + HEADER + NAMES + PAIRS, 'expected a zone and its "name"'),
        (("$O\n" + HEADER + PAIRS) * 2, "several VISUM matrices"),
        ("$T;D3\n" + HEADER, r"Save it as \$V or \$O"),
        (b"\x03\x00$BI\x10\x00Muuli", "binary VISUM"),
        (EMME + BATCH + " 10 20: 1\n", "line 8: 10 -> 20 is given again"),
        (EMME + " 10 20: 9 30\n", "line 5: expected"),
        (EMME + " 10 all: 9\n", "does not list"),
        (EMME + " 10 20:*****\n", "not a number"),
        (EMME, "lists no pair"),
        (BATCH + EMME + BATCH, "line 1.*before the first heading"),
        ("t matrices\na matrix=mo1 homes 0\n10 all: 5\n", "no matrix of pairs, only mo1"),
        ("%%MatrixMarket matrix coordinate pattern general\n2 2 1\n1 2 7\n", "line 3: expected 2 plain numbers"),
        ("%%MatrixMarket matrix coordinate real general\n2 2 1\n1 2 7,5\n", "line 3"),
    ],
    ids=range(24),
)
def test_what_is_not_accounted_for_is_refused(text, says, saved):
    with pytest.raises(InputError, match=says):
        read(saved(text))


@pytest.mark.parametrize("flag", [{"weight": "3"}, {"header": False}, {"sheet": "a"}])
def test_flags_for_tables_are_refused(flag, saved):
    with pytest.raises(InputError, match="Leave"):
        read(saved("$O\n" + HEADER + PAIRS), **flag)


@pytest.mark.parametrize("text", ["$V;$O;2\n$O;$T;3\n", "DL,N,2\nN,AA,3\n", "t matrices 2\na t 3\n"])
def test_tables_that_only_look_like_a_format(text, saved):
    assert read(saved(text), header=False).n_events == 5


def test_one_of_several_emme_matrices_is_chosen(saved, counts, tmp_path):
    text = EMME + BATCH + "a matrix=mf02 time 99\n 10 20: 1.5\n 20 30: 0\n"
    path = saved(gzip.compress(text.encode()), "model.in.gz")
    with pytest.raises(InputError, match=r"matrices cars, time. Name one, as in 'model.in.gz:cars'"):
        read(path)
    with pytest.raises(InputError, match="Did you mean 'cars'"):
        read(f"{path}:car")
    with zipfile.ZipFile(tmp_path / "model.zip", "w") as archive:
        archive.writestr("model.in", text)
    for choice in (f"{path}:cars", f"{path}:MF01", f"{path}:1", f"{tmp_path}/model.zip:model.in:cars"):
        assert counts(read(choice)) == TRIPS
    network = read(f"{tmp_path}/model.zip:cars", pair_data=f"{path}:time")
    assert costs(network, "time").tolist() == [[99, 1.5, 99], [99, 99, 0], [99, 99, 99]]


@pytest.mark.parametrize("text", ["$V\n" + HEADER + SQUARE, "$O\n" + HEADER + PAIRS, EMME + BATCH])
def test_a_skim_keeps_its_zeros(text, saved):
    network = read(EDGES, pair_data={"distance": saved(text)})
    assert costs(network).tolist() == [[0, 9, 3], [4, 0, 0], [0, 0, 2]]


@pytest.mark.parametrize(
    "text",
    [
        "Node\tX\tY\t;\n10\t-96.5\t43.5\t;\n20\t1\t2\t;\n30\t3\t4\t;\n",
        "node X Y\n10 -96.5 43.5;\n20 1 2;\n30 3 4;\n",
        "~ made up\n~ Node X Y ;\n10  -96.5  43.5 ;\n20  1  2 ;\n30  3  4 ;\n",
    ],
)
def test_tntp_node_files(text, saved):
    nodes = read(EDGES, nodes=saved(text, "town_node.tntp")).nodes()
    assert nodes.drop(columns="id", errors="ignore").to_dict("list") == {"x": [-96.5, 1, 3], "y": [43.5, 2, 4]}


def test_a_symmetric_array_is_undirected(saved, counts):
    path = saved("%%MatrixMarket matrix array integer symmetric\n3 3\n0\n5\n0\n2\n7\n0\n")
    network = read(path)
    assert (network.kind, counts(network)) == ("undirected", {("1", "2"): 5, ("2", "2"): 2, ("2", "3"): 7})
    skim = read([(1, 2, 1), (2, 3, 1)], pair_data={"distance": path})
    assert costs(skim).tolist() == [[0, 5, 0], [5, 2, 7], [0, 7, 0]]


@pytest.fixture
def omx(tmp_path):
    h5py = pytest.importorskip("h5py")

    def save(name, values, missing=None, **lookups):
        with h5py.File(tmp_path / name, "w") as store:
            store["data/m"] = values
            if missing is not None:
                store["data/m"].attrs["NA"] = missing
            for label, ids in lookups.items():
                store[f"lookup/{label}"] = ids
        return tmp_path / name

    return save


@pytest.mark.parametrize(
    ("code", "dtype", "attribute"),
    [
        (1e20, "f4", 1e20),
        (1e20, "f8", np.float32(1e20)),
        (0, "f8", 0),
        (-1, "i4", [-1]),
        (-99.9, "f4", "-99.9"),
        (-1, "f8", np.bytes_("-1")),
        (np.nan, "f4", "NA"),
    ],
)
def test_omx_missing_values(code, dtype, attribute, omx):
    path = omx("skim.omx", np.array([[1, code], [2, 3]], dtype), attribute)
    network = read([(1, 2, 1), (2, 1, 1)], pair_data={"distance": path})
    np.testing.assert_equal(costs(network), [[1, np.nan], [2, 3]])


def test_counts_of_zero_that_are_marked_missing_are_zero(omx):
    assert read(omx("trips.omx", [[0, 0, 1], [2, 0, 0], [0, 3, 0]], 0)).n_events == 6


def test_a_lookup_wins_or_is_refused(omx):
    trips = omx("trips.omx", [[0, 1], [2, 0]], taz=[10, 20], old=[7, 8], district=[1, 1], stops=[1, 2, 3])
    skim = omx("skim.omx", [[0, 5], [6, 0]], zone=[20, 10])
    for lookup, says in [("tax", "no lookup 'tax'. Did you mean 'taz'"), ("district", "repeats"), ("stops", "not fit")]:
        with pytest.raises(InputError, match=says):
            read(trips, lookup=lookup)
    with pytest.raises(InputError, match="no lookup 'taz'"):
        read([(10, 20, 1)], pair_data=skim, lookup="taz")
    assert costs(read(trips, lookup="taz", pair_data={"distance": skim})).tolist() == [[0, 6], [5, 0]]
    assert costs(read(skim, pair_data={"distance": trips})).tolist() == [[0, 1], [2, 0]]
