import pytest

from multiedge.readers import read
from multiedge_derive.errors import InputError

ROUNDED = ",A,B,C,D,{}\nA,0,5,6,2,14\nB,3,0,4,2,9\nC,1,2,0,2,5\nD,1,2,3,0,6\n{},5,9,13,6,34\n"
SUMMED = ",A,B,C,Total\nA,0,5,6,11\nB,3,0,4,7\nC,1,1,0,2\nTotal,4,6,10,20\n"


@pytest.mark.parametrize(
    "labels", [("Sum", "Sum"), ("All", "All"), ("Total trips",) * 2, ("Productions", "Attractions")]
)
def test_rounded_totals_of_a_matrix(labels, saved):
    network = read(saved(ROUNDED.format(*labels)))
    assert (network.ids, network.n_events) == (tuple("ABCD"), 33)


def test_a_sum_beyond_rounding_is_refused(saved):
    with pytest.raises(InputError, match="'Sum' looks like totals"):
        read(saved(ROUNDED.format("Sum", "Sum").replace("Sum,5,9", "Sum,15,9")))


def test_a_sum_under_another_name(saved):
    text = "Plant,Apis,Bombus,Osmia,Abundance\nRosa,3,0,1,4\nSalvia,0,5,2,7\nThymus,7,1,0,8\nLotus,1,1,1,3\n"
    assert read(saved(text)).n_events == 22
    unsure = read(saved(",x,y,z\na,1,1,2\nb,2,1,3\nc,1,3,4\n"))
    assert unsure.n_events == 18
    assert "'z' is the sum of the other columns" in " ".join(unsure.notes)


@pytest.mark.parametrize("label", ["%", "Percent", "Share of total"])
def test_percentages_under_the_totals(label, saved):
    network = read(saved(f"{SUMMED}{label},20,30,50,100\n"))
    assert (network.ids, network.n_events) == (tuple("ABC"), 20)


@pytest.mark.parametrize(
    ("text", "events"),
    [
        ("origin,destination,mode,trips\nA,B,car,5\nA,B,bus,2\nA,B,Total,7\n", 7),
        ("origin,destination,mode,trips\nA,B,car,5\nA,B,bus,2\nA,B,All modes,7\nB,A,All modes,3\n", 10),
        ("origin,destination,ticket,trips\nA,B,single,5\nA,B,all day,2\n", 7),
        ("from,to,n\nA,B,5\nA,C,6\nA,All,11\nB,A,3\nB,All,3\nAll,All,14\n", 14),
        ("from,to,n\nA,B,5\nA,C,6\nC,B,3\nA,All,11\nC,All,3\nAll,B,8\nAll,C,6\nAll,All,14\n", 14),
        ("from,to,n\nA,B,5\nA,C,6\nB,A,3\nSum,Sum,14\n", 14),
        ("from,to,n\nA,B,5\nA,C,6\nB,A,3\nSum,,14\n", 14),
        ("from,to,n\nA,B,1\nA,C,1\nA,ALL,1\nALL,A,3\nALL,ALL,2\n", 8),
    ],
)
def test_totals_in_lists(text, events, saved):
    assert read(saved(text)).n_events == events


def test_a_total_that_differs_from_its_parts_is_refused(saved):
    with pytest.raises(InputError, match=r"line 4.*add up to 7, not 12"):
        read(saved("origin,destination,mode,trips\nA,B,car,5\nA,B,bus,2\nA,B,Total,12\n"))


@pytest.mark.parametrize(
    ("rows", "nodes"),
    [("A,10,8\nB,12,14\nSum,22,22", 2), ("All,22,22\nA,10,8\nB,12,14", 2), ("A,10,8\nB,12,14\nAll,5,5", 3)],
)
def test_totals_in_node_tables(rows, nodes, saved):
    assert read(nodes=saved(f"id,out_strength,in_strength\n{rows}\n")).n_nodes == nodes


@pytest.mark.parametrize(
    ("text", "events"),
    [
        (",Bottom 50%,Top 50%\nBottom 50%,7,3\nTop 50%,2,8\n", 20),
        ("from,to,n\nSales,Legal,5\nSales,Stores,6\nSales,Production,10\n", 21),
        ("site,plant,insect,bird\nmoor,1,5,2\nfen,4,0,3\n", 15),
    ],
)
def test_nodes_that_only_sound_like_something_else(text, events, saved):
    assert read(saved(text)).n_events == events


@pytest.mark.parametrize("label", ["Zusammen", "Yhteensä", "Всего", "合計", "I alt"])
def test_totals_in_other_languages(label, saved):
    assert read(saved(f"from,to,n\nA,B,5\nA,C,6\nA,{label},11\nB,A,3\nB,{label},3\n")).n_events == 14


def test_rounded_totals_that_come_first(saved):
    text = ",UK,A,B,C\nUK,360,95,185,75\nA,155,0,120,35\nB,120,80,0,40\nC,85,15,65,0\n"
    assert read(saved(text)).n_events == 355


@pytest.mark.parametrize(
    ("rows", "reason"),
    [
        ("A,0,120,35,155\nB,80,0,41,129\nC,17,66,0,83", "most of its cells are such sums"),
        ("A,0,120,35,175\nB,80,0,41,131\nC,17,66,0,93", "every other label is on both sides"),
        ("A,0,120,35,175\nB,80,0,41,131\nC,17,66,0,93\nTotal,107,196,96,399", "frames the table"),
    ],
)
def test_a_total_that_takes_in_withheld_cases_is_dropped_for_a_reason(rows, reason, saved):
    network = read(saved(f",A,B,C,Total\n{rows}\n"))
    assert network.n_events == 359
    assert reason in " ".join(network.notes)


def test_a_large_line_called_total_is_not_dropped_for_its_size(saved):
    with pytest.raises(InputError, match="'Total' looks like totals"):
        read(saved(",oil,gas,coal\nBP,10,20,5\nEni,30,4,9\nTotal,90,31,70\n"))


def test_a_category_that_is_always_just_over_the_others(saved):
    parts = [(35, 36), (51, 45), (21, 60), (90, 14), (33, 48), (70, 72)]
    rows = (f"a,t{k},T,{m + f + 9}\na,t{k},M,{m}\na,t{k},F,{f}\n" for k, (m, f) in enumerate(parts))
    with pytest.raises(InputError, match="'T' in 'sex' looks like a total"):
        read(saved("from,to,sex,n\n" + "".join(rows)))


@pytest.mark.parametrize(
    "rows",
    [
        "a,x,3\nb,x,25200\nc,x,25203\na,y,1\nb,y,2\nc,y,4\n",  # one large match, and a near miss of tiny counts
        "a,x,3\na,x,25200\nc,x,25203\nb,y,1\nb,y,2\nc,y,3\n",  # each time as much as one other node
    ],
)
def test_a_node_is_no_total_on_one_coincidence(rows, saved):
    assert "c" in read(saved("from,to,n\n" + rows)).ids


def test_an_unmarked_node_that_sums_the_others_again_and_again(saved):
    rows = "a,x,3\nb,x,25200\nc,x,25203\na,y,1\nb,y,2\nc,y,4\na,z,40\nb,z,17\nc,z,57\n"
    with pytest.raises(InputError, match="'c' in 'from' looks like a total"):
        read(saved("from,to,n\n" + rows))
