from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from multiedge.network import data_of
from multiedge.readers import read
from multiedge_derive.errors import InputError

ABC = {("a", "b"): 3, ("b", "c"): 4}
NUMBERED = {("1", "2"): 3, ("2", "3"): 4}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a,b,3\nb,c,4\n", ABC),
        ("  a   b 3\nb\tc  4 \n", ABC),
        ("a b 3,0\nb c 4,0\n", ABC),
        ("a b {'weight': 3}\nb c {'weight': 4}\n", ABC),
        ("Count,To,From\n3,b,a\n4,c,b\n", ABC),
        ("year,dest,origin,passengers\n2020,b,a,3\n2020,c,b,4\n", ABC),
        ("StartStationID,StartName,EndStationID,EndName,n\na,x,b,y,3\nb,y,c,z,4\n", ABC),
        ("plant,insect,seen\na,b,3\nb,c,4\n", ABC),
        ("source,target,0\na,b,3\nb,c,4\n", ABC),
        ("from,to,2019\na,b,3\nb,c,4\n", ABC),
        (",source,target,weight\n0,a,b,3\n1,b,c,4\n", ABC),
        ('"from" "to" "n"\n"1" "a" "b" 3\n"2" "b" "c" 4\n', ABC),
        ("source,target,weight\n,,(trips)\na,b,3\nb,c,4\n", ABC),
        ("Zones,,Counts\nsource,target,weight\na,b,3\nb,c,4\n", ABC),
        ("| source | target | weight |\n|---|---|---|\n| a | b | 3 |\n| b | c | 4 |\n", ABC),
        ("source,target,weight\na,b,3\nb,c,4\nTotal,,7\n", ABC),
        ("source,target,weight\na,b,3\na,Total,3\nb,c,4\nb,Total,4\nGrand Total,Total,7\n", ABC),
        ("source,target,weight\na,b,1\nb,c,4\na,b,2\n", ABC),
        ("A long title with many words\na b 3\nb c 4\n", ABC),
        ("1 2 3\n2 3 4\n", NUMBERED),
        ("1 2\t3\n2 3\t4\n", NUMBERED),
        ("% sym weighted\n% 2 3 3\n1 2 3\n2 3 4\n", NUMBERED),
        ("# Nodes: 3\n# ToNodeId\tFromNodeId\tn\n2\t1\t3\n3\t2\t4\n", NUMBERED),
        ("o,d,n\n1.0,2,3\n2.0,3,4\n", NUMBERED),
        ("home,job,people\n1,2,3\n2,3,4\n", NUMBERED),
        ("1 2 3\n2 3 1\n3 1 2\n", {("1", "2"): 3, ("2", "3"): 1, ("3", "1"): 2}),
        ("a,b\na,b\nb,c\n", {("a", "b"): 2, ("b", "c"): 1}),
        ("x,y,1\ny,z,2\n", {("x", "y"): 1, ("y", "z"): 2}),
        ("home,work,3\nwork,home,4\nhome,shop,1\n", {("home", "work"): 3, ("work", "home"): 4, ("home", "shop"): 1}),
        ("from,to,n\nstart,end,5\n", {("start", "end"): 5}),
        ("a,b,1\nhome,work,3\n", {("a", "b"): 1, ("home", "work"): 3}),
        ("#ai,#ml,3\n#ml,#ai,4\n", {("#ai", "#ml"): 3, ("#ml", "#ai"): 4}),
        ('source,target\n="007",NA\n0E0,null\n', {("007", "NA"): 1, ("0E0", "null"): 1}),
        ("source,target\n1.0,1.1\n2.0,1.10\n", {("1.0", "1.1"): 1, ("2.0", "1.10"): 1}),
        ('source,target,n\n"Paris, TX","a;b",2\n', {("Paris, TX", "a;b"): 2}),
        ("Zone 1,Zone 2,5\nZone 2,Zone 1,6\n", {("Zone 1", "Zone 2"): 5, ("Zone 2", "Zone 1"): 6}),
    ],
)
def test_lists_that_need_no_flags(text, expected, saved, counts):
    assert counts(read(saved(text))) == expected


@pytest.mark.parametrize(
    ("text", "says", "options", "events"),
    [
        ("1 2 1082040961\n2 3 1082155839\n", "times.*--count-rows", {"count_rows": True}, 2),
        ("a,b,2019\nb,c,2020\nc,a,2020\n", "times.*--count-rows", {"weight": 3}, 6059),
        ("from,to,hour\na,b,3\n", "times.*--count-rows", {"count_rows": True}, 1),
        ("from,to,when\na,b,2024-01-31\n", "--count-rows", {"count_rows": True}, 1),
        ("".join(f"a b {20 * k}\n" for k in range(9)), "times", {"count_rows": True}, 9),
        ("from,to,distance\na,b,3\n", "--weight", {"weight": "Distance"}, 3),
        ("from,to,car,bus\na,b,3,4\n", "'car', 'bus'.*--weight", {"weight": "bus"}, 4),
        ("p,q,r,s\na,b,c,4\n", "--source and --target", {"source": "p", "target": 3}, 4),
        ("origin,trips,cost\na,3,1.5\na,4,2.5\n", "--source and --target", {"source": 1, "target": 3}, 7),
        (
            "".join(f"{9000 + 20 * k} {k % 4} {(k + 1) % 4}\n" for k in range(12)),
            "--source 2 --target 3",
            {"source": 2, "target": 3, "count_rows": True},
            12,
        ),
        ("who,whom\na,b\nb,a\na,b\n", "--header", {"header": True}, 3),
        ("plant,bee,2019\n1,2,3\n2,1,4\n2,3,1\n", "--header", {"header": True}, 8),
        ("source,target,weight\na,b,1\n\nb,c,\n", "line 4.*b -> c is missing", {"missing_as_zero": True}, 1),
        ("a,b,n/a\nb,c,2\nc,a,2\n", "line 1.*missing", {"missing_as_zero": True}, 4),
        ("a,b,\nb,c,2\nc,a,2\n", "line 1.*missing", {"missing_as_zero": True}, 4),
        ("a,b,2.75\nb,c,0.25\n", "line 1.*2.75.*round.*margins", {"fractional": "round"}, 3),
    ],
)
def test_a_doubt_names_the_flag_that_settles_it(text, says, options, events, saved):
    with pytest.raises(InputError, match=says):
        read(saved(text))
    assert read(saved(text), **options).n_events == events


@pytest.mark.parametrize(
    ("rows", "says"),
    [
        ("b,c,-2", "line 3.*negative, -2"),
        ("b,c,<5", "line 3.*'<5'"),
        ("b,c,1_0", "line 3.*'1_0'"),
        ("b,c,inf", "line 3.*too large"),
        ("b,c,1e19", "line 3.*too large"),
        (",c,2", "line 3: 'source' is empty"),
        ("b", "line 3: 'target' is empty"),
        ("4.4001E+14,c,2", "line 3.*spreadsheet"),
        ("#a,b,2", "line 3.*comment"),
        ('"b\nb",c,1\nc,d,-1', "line 5"),
    ],
)
def test_a_bad_row_is_named(rows, says, saved):
    with pytest.raises(InputError, match=says):
        read(saved(f"source,target,weight\na,b,1\n{rows}\n"))


@pytest.mark.parametrize(
    ("options", "says"),
    [
        ({"weight": "wieght"}, "Did you mean 'weight'"),
        ({"source": 0}, "columns 1 to 3"),
        ({"source": 1, "target": 1}, "two columns"),
        ({"weight": 3, "count_rows": True}, "contradict"),
        ({"kind": "both"}, "'undirected'"),
        ({"encoding": "klingon"}, "not a text encoding"),
        ({"kind": "bipartite", "self_loops": True}, "cannot have self-loops"),
    ],
)
def test_bad_options(options, says, saved):
    with pytest.raises(InputError, match=says):
        read(saved("source,target,weight\na,b,1\n"), **options)


def test_tables_of_other_things_are_not_matrices(saved):
    with pytest.raises(InputError, match="--nodes"):
        read(saved("id,out_strength,in_strength,out_degree\na,2,3,1\nb,3,2,1\n"))
    with pytest.raises(InputError, match="--source"):
        read(saved("ride,pu,do,fare\n1,7,8,12\n2,8,7,15\n"))


def test_notes_say_what_was_done(saved):
    text = "From,To,Trips\na,b,1\na,b,2\nb,b,5\nb,c,0\n"
    assert read(saved(text), self_loops=False).notes == (
        "Read edges.csv as a list of 4 rows: sources from 'From', targets from 'To', counts from 'Trips'.",
        "The network is directed, without self-loops.",
        "Summed 1 repeated row.",
        "A count of 0 gives no edge (1 row).",
        "Dropped 1 self-loop with 5 events.",
        "1 isolated node: c.",
    )
    assert read(saved(text)).self_loops


def test_undirected_pairs_given_both_ways(counts):
    mirrored = [("a", "b", 3), ("b", "a", 3), ("b", "c", 4), ("c", "b", 4)]
    once = read(mirrored, kind="undirected")
    assert counts(once) == ABC
    assert "Counted once" in " ".join(once.notes)
    assert read(mirrored, kind="undirected", both_directions="sum").n_events == 14
    assert read(mirrored, kind="undirected", count_rows=True).n_events == 4
    with pytest.raises(InputError, match="--both-directions"):
        read(mirrored[:3], kind="undirected")
    assert counts(read(mirrored[:3], kind="undirected", both_directions="once")) == ABC

    unequal = [("a", "b", 1), ("b", "a", 2), ("c", "b", 4)]
    assert counts(read(unequal, kind="undirected")) == ABC
    with pytest.raises(InputError, match="1 one way and 2 the other"):
        read(unequal, kind="undirected", both_directions="once")


def test_other_columns_become_pair_attributes(saved):
    text = "from,to,n, Road Type ,distance,day\nb,a,1,rail,2.5,1\nb,a,1,rail,2.5,2\na,c,0,,7,3\n"
    data = data_of(read(saved(text), kind="undirected"))
    assert set(data.pair_data) == {"road_type", "distance"}
    assert data.pair_data["distance"].lookup(np.array([0, 1, 2]), np.array([1, 0, 0])).tolist() == [2.5, 2.5, 7]
    assert (data.pair_data["road_type"].labels, data.pair_data["road_type"].keys.tolist()) == (("rail",), [1, 3])


def test_margins_of_fractional_counts():
    rows = [("a", "b", 1.5), ("b", "b", 0.25), ("b", "c", 2)]
    network = read(rows, fractional="margins")
    assert (data_of(network).observed, network.n_edges, network.self_loops) == (False, 0, True)
    assert network.nodes().iloc[:, 1:].to_dict("list") == {"out_strength": [1.5, 2.25, 0], "in_strength": [0, 1.75, 2]}
    assert read(rows, fractional="margins", kind="undirected").nodes().strength.tolist() == [1.5, 4, 2]


LABELS = st.sampled_from(["10", "9", "09", "a", "B", "é"])


@given(
    st.lists(st.tuples(LABELS, LABELS, st.integers(1, 9)), min_size=1),
    st.sampled_from(["directed", "undirected", "bipartite"]),
)
def test_arrays_match_a_plain_count_in_any_row_order(rows, kind):
    data, other = (data_of(read(order, kind=kind, both_directions="sum")) for order in (rows, rows[::-1]))
    key = frozenset if kind == "undirected" else tuple
    expected = Counter(key((a, b)) for a, b, count in rows for _ in range(count))
    pairs = list(zip(data.source, data.target, strict=True))
    assert dict(zip((key(data.ids[list(pair)]) for pair in pairs), data.weight, strict=True)) == expected
    assert pairs == sorted(set(pairs))
    assert kind == "directed" or (data.source <= data.target).all()
    for name in ("ids", "source", "target", "weight"):
        array = getattr(data, name)
        assert np.array_equal(array, getattr(other, name))
        assert array.dtype == (object if name == "ids" else np.int64)
        assert not array.flags.writeable


def test_node_order():
    assert read([("b", "10"), ("9", "A")]).ids == ("9", "10", "A", "b")


@pytest.mark.parametrize("name", ["starttime", "tripduration", "departure", "tripid", "TripNo", "bikeid", "purpose"])
def test_times_and_ids_are_not_counts(name, saved):
    path = saved(f"from,to,{name}\na,b,830\nb,a,915\na,b,1400\n")
    with pytest.raises(InputError, match=r"--count-rows.*--weight"):
        read(path)
    assert read(path, count_rows=True).n_events == 3


@pytest.mark.parametrize("header", ["", "from,to,zeit\n"])
def test_an_unknown_column_is_not_counts_when_many_pairs_repeat(header, saved):
    path = saved(header + "a,b,830\nb,a,70\na,b,1400\nb,a,20\na,b,5\n")
    with pytest.raises(InputError, match=r"3 of 5 rows repeat.*--count-rows.*--weight 3"):
        read(path)
    assert read(path, weight=3).n_events == 2325
    assert read(saved(header + "a,b,8\nb,a,7\na,b,1\nb,c,2\nc,a,5\n")).n_events == 23
