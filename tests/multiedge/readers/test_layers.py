"""Layers, from every kind of input, against the cube of counts that each was made from."""

import itertools
import json
import zipfile

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from typer.testing import CliRunner

from multiedge import InputError, Model, read
from multiedge.cli import app
from multiedge.network import data_of
from multiedge.readers import read_pairs

IDS, MODES = list("abcd"), ["bus", "car", "foot"]
CUBE = np.random.default_rng(5).poisson(3, (3, 4, 4)) * (np.random.default_rng(6).random((3, 4, 4)) < 0.8)
CELLS = list(itertools.product(range(3), range(4), range(4)))
LONG = pd.DataFrame(
    [(MODES[k], IDS[i], IDS[j], CUBE[k, i, j]) for k, i, j in CELLS], columns=["mode", "from", "to", "trips"]
).sample(frac=1, random_state=1)
WIDE = LONG.pivot_table("trips", ["from", "to"], "mode").reset_index().rename_axis(columns=None)
FRAMES = {mode: pd.DataFrame(matrix, IDS, IDS) for mode, matrix in zip(MODES, CUBE, strict=True)}
NETWORK = read(LONG, layer="mode")


def is_the_cube(network):
    return network.layers == tuple(MODES) and network.to_numpy().tolist() == CUBE.tolist()


def attribute(network, name):
    data = data_of(network)
    return data.pair_data[name].lookup(data.positions[:, :, None], data.positions[:, None, :])


def listed_cells(table, network):
    data = data_of(network)
    return {data.pair_name(i, j): value for i, j, value in zip(*data.listed_in(table), strict=True)}


@pytest.mark.parametrize(
    ("source", "flags"),
    [
        (LONG, {"layer": "mode"}),
        (LONG, {"layer": 1, "listed_only": True}),
        (LONG.loc[LONG.index.repeat(LONG.trips)].drop(columns="trips"), {"layer": "Mode"}),
        (list(LONG[["from", "to", "mode", "trips"]].itertuples(index=False, name=None)), {"layer": 3, "weight": 4}),
        ({(a, b, mode): n for mode, a, b, n in LONG.itertuples(index=False)}, {"layer": "layer"}),
        (LONG.set_index(["mode", "from", "to"]).trips, {"layer": "mode"}),
        (WIDE, {"weight": ["foot", "bus", "car"]}),
        (WIDE, {"weight": "bus, car,foot"}),
        (WIDE, {"weight": MODES, "layer": "mode"}),
        (dict(reversed(FRAMES.items())), {}),
        ({mode: rows.drop(columns="mode") for mode, rows in LONG.groupby("mode")}, {"layer": "mode"}),
        (dict(zip(MODES, CUBE, strict=True)), {}),
        (dict(zip(MODES, CUBE.tolist(), strict=True)), {"nodes": IDS}),
        (dict(zip(MODES, map(scipy.sparse.csr_array, CUBE), strict=True)), {}),
        (pd.concat(FRAMES, names=["mode", "zone"]).reset_index().iloc[:, ::-1], {"layer": "mode"}),
        (pd.concat(FRAMES, names=["mode", "origin"]), {"layer": "mode"}),
    ],
)
def test_objects(source, flags):
    assert is_the_cube(read(source, **flags))


def test_files(saved, tmp_path):
    assert is_the_cube(read(saved(LONG.to_csv(index=False, sep=";")), layer="mode"))
    assert is_the_cube(read(saved(LONG.to_csv(index=False, header=False)), layer=1, weight=4, header=False))
    assert is_the_cube(read(saved(NETWORK.to_pandas().to_csv()), layer="mode"))
    paths = {mode: saved(frame.to_csv(), f"{mode}.csv") for mode, frame in FRAMES.items()}
    assert is_the_cube(read(paths))
    with zipfile.ZipFile(tmp_path / "modes.zip", "w") as archive:
        for mode, path in paths.items():
            archive.write(path, f"{mode}.csv")
    assert is_the_cube(read(tmp_path / "modes.zip", layer="mode"))
    rows = "\n".join(" ".join(map(str, row)) for row in CUBE.reshape(-1, 4))
    levels = saved(f"dl n=4 nm=3\nmatrix labels: bus car foot\ndata:\n{rows}\n", "modes.dl")
    assert is_the_cube(read(levels, layer="mode"))
    with pytest.raises(InputError, match="pass --layer NAME"):
        read(levels)


def test_sheets_are_layers_unless_they_have_the_column(tmp_path):
    pytest.importorskip("openpyxl")
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        for mode, rows in LONG.groupby("mode"):
            rows.drop(columns="mode").assign(year=2020).to_excel(book, sheet_name=mode, index=False)
        pd.DataFrame({"id": IDS, "size": [4, 3, 2, 1]}).to_excel(book, sheet_name="nodes", index=False)
    network = read(tmp_path / "a.xlsx", layer="mode")
    assert is_the_cube(network) and network.nodes()["size"].tolist() == [4, 3, 2, 1]
    with pytest.raises(InputError, match="Name one"):
        read(tmp_path / "a.xlsx", layer="year")


def test_matrices_of_an_omx_file(tmp_path):
    h5py = pytest.importorskip("h5py")
    path = tmp_path / "a.omx"
    with h5py.File(path, "w") as store:
        for label, matrix in zip([*MODES, "Total"], [*CUBE, CUBE.sum(axis=0)], strict=True):
            store[f"data/{label}"] = matrix
    network = read(path, layer="mode", pair_data=f"again={path}")
    assert is_the_cube(network) and "Dropped the layer 'Total'" in " ".join(network.notes)
    assert attribute(network, "again").tolist() == CUBE.tolist()
    with h5py.File(path, "a") as store:
        store["data/car_time"] = np.ones((4, 4))
    with pytest.raises(InputError, match="'car_time' sounds like a cost"):
        read(path, layer="mode")
    skims = [f"distance@bus={path}:car_time", f"distance@car={path}:foot"]
    network = read(path, weight=MODES, pair_data=skims)
    assert is_the_cube(network) and "'distance' is missing in 1 layer: foot." in network.notes
    np.testing.assert_array_equal(attribute(network, "distance"), [np.ones((4, 4)), CUBE[2], np.full((4, 4), np.nan)])


def test_the_axis_of_an_array_is_stated_or_shown(tmp_path):
    np.save(tmp_path / "a.npy", np.moveaxis(CUBE, 0, 2))
    for source, flags, axis in [(CUBE, {}, 0), (tmp_path / "a.npy", {}, 2), (CUBE.swapaxes(0, 1), {"layer": 1}, 1)]:
        network = read(source, **flags)
        assert network.to_numpy().tolist() == CUBE.tolist() and f"along its axis {axis}" in " ".join(network.notes)
    for source, flags in [(CUBE[:, :3, :3], {}), (CUBE[:, :2], {}), (CUBE, {"kind": "bipartite"})]:
        with pytest.raises(InputError, match="does not show the axis"):
            read(source, **flags)
    two_sided = read(CUBE[:, :2], layer=[0, "wave"])
    assert two_sided.kind == "bipartite" and two_sided.to_numpy().tolist() == CUBE[:, :2].tolist()
    assert list(two_sided.edges()) == ["source", "target", "wave", "weight"]


def test_graphs():
    networkx = pytest.importorskip("networkx")
    graphs = {mode: networkx.from_pandas_adjacency(frame, networkx.DiGraph) for mode, frame in FRAMES.items()}
    graphs["car"].nodes["a"]["size"] = 7
    assert is_the_cube(read(graphs)) and read(graphs).nodes()["size"].tolist()[0] == 7
    assert is_the_cube(read(networkx.from_pandas_edgelist(WIDE, "from", "to", True, networkx.DiGraph), weight=MODES))


@pytest.mark.parametrize(
    ("values", "labels"),
    [
        (["10", "9.0", "-1.5"], ("-1.5", "9", "10")),
        (["10-14", "5-9", "0-4"], ("0-4", "5-9", "10-14")),
        (["02", "10", "01"], ("01", "02", "10")),
        (["1.10", "1.1", "1.2"], ("1.1", "1.2", "1.10")),
        (["Car", "NA", "bus"], ("bus", "Car", "NA")),
        (pd.to_datetime(["2024-02-01", "2023-12-31", "2024-01-05"]), ("2023-12-31", "2024-01-05", "2024-02-01")),
    ],
)
def test_the_order_of_layers(values, labels):
    assert read({"from": list("aab"), "to": list("bba"), "k": values}, layer="k").layers == labels


def test_several_columns_make_the_combinations_that_occur():
    panel = pd.concat([WIDE.assign(year=2010), WIDE.assign(year=999, car=0)])
    network = read(panel, layer="year", weight=["car", "bus"])
    assert network.layers == ("999, bus", "999, car", "2010, bus", "2010, car")
    assert network.to_numpy().tolist() == [CUBE[0].tolist(), [[0] * 4] * 4, *CUBE[:2].tolist()]
    by_year = read(network, nodes={"id": IDS * 2, "year": [999] * 4 + [2010] * 4, "gdp": range(8)})
    assert by_year.nodes().gdp.tolist() == [0, 1, 2, 3] * 2 + [4, 5, 6, 7] * 2


def test_totals_over_layers():
    total = LONG.groupby(["from", "to"], as_index=False).trips.sum().assign(mode="Total")
    assert is_the_cube(read(pd.concat([LONG, total]), layer="mode"))
    sent = LONG.groupby(["mode", "from"], as_index=False).trips.sum().assign(to="Total")
    assert is_the_cube(read(pd.concat([LONG, sent]), layer="mode"))
    last = pd.DataFrame([{"from": "Total", "to": "", **WIDE[MODES].sum()}])
    assert is_the_cube(read(pd.concat([WIDE, last]), weight=MODES))
    with pytest.raises(InputError, match="'s' is the sum of"):
        read(WIDE.assign(s=WIDE[MODES].sum(axis=1)), weight=["s", *MODES])


def test_a_summed_column_is_proposed_as_the_layers():
    assert "--layer mode keeps them apart" in " ".join(read(LONG.assign(fare=np.arange(48) % 2), weight="trips").notes)


def test_pair_attributes_differ_by_layer_or_hold_in_all():
    rows = LONG[LONG.trips > 0]
    rows = rows.assign(fare=rows.trips * 2, distance=rows["from"].map(ord) - rows["to"].map(ord) / 2)
    network = read(rows, layer="mode")
    np.testing.assert_array_equal(attribute(network, "fare"), np.where(CUBE > 0, 2.0 * CUBE, np.nan))
    distance = np.where(CUBE.any(axis=0), np.subtract.outer(np.arange(97, 101), np.arange(97, 101) / 2), np.nan)
    np.testing.assert_array_equal(attribute(network, "distance"), [distance] * 3)


@pytest.mark.parametrize(
    ("skim", "expected"),
    [
        (LONG, CUBE),
        (LONG.rename(columns={"mode": "Layer"}), CUBE),
        (pd.concat([LONG, LONG[LONG["mode"] == "bus"].assign(mode="boat")]), CUBE),
        (CUBE, CUBE),
        (list(CUBE), CUBE),
        (FRAMES, CUBE),
        (FRAMES["car"], [CUBE[1]] * 3),
        (WIDE[["from", "to", "car"]], [CUBE[1]] * 3),
    ],
)
def test_pair_data_with_and_without_layers(skim, expected):
    np.testing.assert_array_equal(attribute(read(NETWORK, pair_data={"cost": skim}), "cost"), expected)


def test_node_tables_with_and_without_layers():
    table = pd.DataFrame({"mode": np.repeat(MODES, 5), "zone": [*IDS, "e"] * 3, "stops": range(15)})
    network = read(LONG, layer="mode", nodes=table[::-1])
    assert (network.n_nodes, network.ids) == (5, tuple("abcde"))
    assert network.nodes().to_numpy().tolist() == table[["zone", "mode", "stops"]].to_numpy().tolist()
    plain = read(LONG, layer="mode", nodes={"id": IDS, "x": [1, 2, 3, 4]})
    assert data_of(plain).node_data["x"].tolist() == [1, 2, 3, 4] * 3 and len(plain.nodes()) == 4


def test_margins_by_node_and_layer(saved):
    margins = read(LONG, layer="mode", fractional="margins").nodes()
    assert margins.out_strength.tolist() == CUBE.sum(axis=2).ravel().tolist()
    totals = margins.groupby("mode", as_index=False)[["out_strength", "in_strength"]].sum().assign(id="Total")
    text = pd.concat([margins, totals]).sort_values("mode").rename(columns={"id": "zone"}).to_csv(index=False)
    pd.testing.assert_frame_equal(read(nodes=saved(text), layer="mode").nodes(), margins)


def test_a_node_table_by_layer_labels_an_array():
    network = read(CUBE, nodes={"id": list("zyxw") * 3, "layer": np.repeat([0, 1, 2], 4), "gdp": range(12)})
    assert network.ids == tuple("zyxw") and network.to_numpy().tolist() == CUBE.tolist()
    assert network.nodes().gdp.tolist() == list(range(12))


def test_a_column_named_like_a_word_of_the_language():
    network = read(
        LONG.rename(columns={"mode": "t"}), layer="t", pair_data={"cost": LONG.rename(columns={"mode": "t"})}
    )
    assert list(data_of(network).layers.columns) == ["t_"] and attribute(network, "cost").tolist() == CUBE.tolist()


def test_forbidden_and_known_pairs():
    everywhere = listed_cells(read_pairs([("a", "b")], NETWORK, counts=True), NETWORK)
    assert everywhere == {f"a -> b in {mode}": n for mode, n in zip(MODES, CUBE[:, 0, 1], strict=True)}
    for column in ("mode", "layer"):
        rows = pd.DataFrame({column: ["car"], "source": ["b"], "target": ["c"], "count": [9]})
        assert listed_cells(read_pairs(rows, NETWORK, counts=True), NETWORK) == {"b -> c in car": 9}
        with pytest.raises(InputError, match=r"no layer 'cart'\. Did you mean 'car'"):
            read_pairs(rows.assign(**{column: "cart"}), NETWORK, counts=False)


def test_listed_pairs():
    rows = {"from": list("abca"), "to": list("bcaa"), "year": [1, 1, 2, 2], "count": [2, 0, 1, 0]}
    network = read(rows, layer="year", listed_only=True)
    assert list(listed_cells(data_of(network).listed, network)) == ["a -> b in 1", "b -> c in 1", "c -> a in 2"]
    turned = read(network, transpose=True, nodes={"id": ["0", "a"]})
    assert list(listed_cells(data_of(turned).listed, turned)) == ["b -> a in 1", "c -> b in 1", "a -> c in 2"]
    wide = pd.DataFrame({"from": ["a", "b"], "to": ["b", "a"], 2019: [1, None], 2020: [0, 4]})
    years = read(wide, weight=[2019, 2020], layer="year", listed_only=True)
    assert list(listed_cells(data_of(years).listed, years)) == ["a -> b in 2019", "a -> b in 2020", "b -> a in 2020"]
    matrix = read(pd.DataFrame([[None, 0], [3, None]], ["a", "b"], ["a", "b"]), listed_only=True)
    assert list(listed_cells(data_of(matrix).listed, matrix)) == ["a -> b", "b -> a"]


@pytest.mark.parametrize(
    ("source", "flags", "message"),
    [
        (LONG, {"layer": "moed"}, "no column 'moed'. Did you mean 'mode'"),
        (WIDE.assign(year=1), {"layer": "yaer", "weight": MODES}, "no column 'yaer'"),
        (WIDE, {"layer": "bus,car"}, "name those with --weight"),
        ({"a": NETWORK}, {}, "Give its edges"),
        (CUBE.tolist(), {"layer": 2}, "make it an array"),
        (LONG, {"layer": "mode", "pair_data": {"mode": CUBE}}, "names the layers"),
        (LONG, {"layer": "from"}, "holds one end"),
        (LONG, {"layer": "trips", "weight": "trips"}, "both 'trips'"),
        (LONG, {"layer": [1.5]}, "names or positions"),
        (LONG.assign(year=[np.nan, *[2000] * 47]), {"layer": ["mode", "year"]}, "row .*'year' names no layer"),
        (LONG.assign(trips=-1), {"layer": "mode"}, r"count of . -> . in \w+ is negative"),
        (LONG, {"layer": "mode", "nodes": {"id": IDS, "mode": ["Bus"] * 4}}, "no layer 'Bus'"),
        (LONG, {"layer": "mode", "nodes": {"id": ["a", "a"], "k": [1, 2]}}, "call their column 'mode'"),
        (LONG, {"layer": "mode", "pair_data": {"cost": CUBE[:2]}}, "2 matrices along its first axis"),
        ({"car": CUBE[1], "bus": CUBE[0]}, {"pair_data": {"cost": CUBE[:2]}}, "came in the order car, bus"),
        (np.ones((4, 4, 4)), {"layer": 2, "pair_data": {"cost": np.ones((4, 4, 4))}}, "not have their layers on the"),
        (LONG.assign(year=1), {"layer": "mode,year"}, "Repeat --layer for each"),
        (LONG, {"pair_data": {"cost": CUBE}}, "the network has none"),
        ({"a": CUBE[0], "b": CUBE[1, :3, :3]}, {}, "cannot be matched node by node"),
        (CUBE[0], {"layer": "mode"}, "no column 'mode'"),
        (NETWORK, {"layer": "mode"}, "--layer does not apply"),
    ],
)
def test_refusals(source, flags, message):
    with pytest.raises(InputError, match=message):
        read(source, **flags)


def test_inspect_shows_the_layers(saved):
    arguments = ["inspect", str(saved(WIDE.to_csv(index=False))), "--weight", "bus,car"]
    facts = json.loads(CliRunner().invoke(app, [*arguments, "--json"]).output)
    assert [(layer["layer"], layer["events"]) for layer in facts["layers"]] == [
        ("bus", CUBE[0].sum()),
        ("car", CUBE[1].sum()),
    ]
    assert "4 nodes, 2 layers" in CliRunner().invoke(app, arguments).output


def test_the_last_of_repeated_weights_wins(saved):
    arguments = ["inspect", str(saved(WIDE.to_csv(index=False))), "--weight", "bus", "--weight", "car", "--json"]
    facts = json.loads(CliRunner().invoke(app, arguments).output)
    assert (facts["layers"], facts["events"]) == ([], CUBE[1].sum())


@pytest.mark.parametrize("spelling", ["Bus, Car", "bus,car"])
def test_a_name_with_a_comma_wins_over_a_list(spelling, tmp_path):
    assert read(WIDE.rename(columns={"foot": "Bus, Car"}), weight=spelling).n_events == CUBE[2].sum()
    with pytest.importorskip("h5py").File(tmp_path / "a.omx", "w") as store:
        for label, matrix in zip(["bus", "car", "Bus, Car"], CUBE, strict=True):
            store[f"data/{label}"] = matrix
    assert read(tmp_path / "a.omx", weight=spelling).n_events == CUBE[2].sum()


def test_two_breakdowns_of_the_same_events_get_a_note():
    both = WIDE.assign(young=WIDE.bus + WIDE.car // 2, old=WIDE.foot + WIDE.car - WIDE.car // 2)
    notes = " ".join(read(both, weight=["young", "old", *MODES]).notes)
    assert "'bus', 'car', 'foot' add up to the same as 'young', 'old'" in notes and " cells)" in notes
    assert "twice" not in " ".join(read(both, weight=["young", *MODES]).notes)


def test_other_counts_are_not_proposed_as_layers():
    summed = read(pd.concat([WIDE, WIDE, WIDE.assign(car=0, foot=0)]), weight="bus")
    assert "Left out car, foot" in " ".join(summed.notes) and "--layer" not in " ".join(summed.notes)
    measured = read(LONG.assign(mode=np.arange(len(LONG)) + 0.5), weight="trips")
    assert "Left out mode" in " ".join(measured.notes) and "--layer" not in " ".join(measured.notes)


def test_real_flows_are_told_how_to_write_a_sum_over_layers():
    with pytest.raises(InputError, match=r"other counts than t.*per \(source, target\)"):
        Model("pairs = aggregate.t per (source, target)").fit(read(LONG, layer="mode", fractional="keep"))


def test_an_unbalanced_panel_is_told_of_listed_only():
    panel = read(LONG.assign(toll=range(len(LONG)))[1:], weight="trips", layer="mode")
    with pytest.raises(InputError, match=r"toll is missing on allowed pairs.*--listed-only"):
        Model("tolls = t * toll").fit(panel)


def test_a_column_of_ends_in_a_declaration_is_told_its_name():
    with pytest.raises(InputError, match=r"no attribute 'exporter'.*are source and target, whatever the file"):
        Model("exports = t per (exporter, mode)").fit(read(LONG.rename(columns={"from": "exporter"}), layer="mode"))
