"""A table is read in the one way that explains its cells, or the refusal offers flags that give each reading."""

import re
import shlex

import numpy as np
import pandas as pd
import pytest

from multiedge.readers import read
from multiedge_derive.errors import InputError

BODY = "a,0,1,2|b,3,0,4|c,5,6,0"
FORTH = "a>b:1 a>c:2 b>a:3 b>c:4 c>a:5 c>b:6"
BACK = "b>a:1 c>a:2 a>b:3 c>b:4 a>c:5 b>c:6"
ABC = "a>b:3 b>c:4"
SEXES = "from,to,sex,n|a,b,{0},7|a,b,{1},5|a,b,{2},2|b,c,{0},9|b,c,{1},4|b,c,{2},5"
WORLD = "from,to,n|a,b,15|a,c,16|a,{0},{1}|b,a,13|b,c,9|b,{0},22"


@pytest.fixture
def table(saved):
    """Read rows that are separated by bars."""
    return lambda text, **options: read(saved(text.replace("|", "\n") + "\n"), **options)


def edges(text):
    return {(a, b): int(count) for a, b, count in (re.split("[>:]", edge) for edge in text.split())}


def advice(message):
    """The keywords of `read` for each bracket of flags in a message."""
    for flags in re.findall(r"\((--[^()]*)\)", message):
        options = {}
        for flag in re.split(r" (?=--)", flags):
            name, *value = shlex.split(flag.removeprefix("--"))
            options[name.removeprefix("no-").replace("-", "_")] = value[0] if value else not name.startswith("no-")
        yield options


@pytest.mark.parametrize(
    ("text", "options", "readings"),
    [
        ("5,1|2,7", {}, ["5>1:1 2>7:1", "1>1:5 1>2:1 2>1:2 2>2:7"]),
        ("5,1,2|3,7,4|0,0,9", {}, ["5>1:2 3>7:4 0>0:9", "1>1:5 1>2:1 1>3:2 2>1:3 2>2:7 2>3:4 3>3:9"]),
        ("0,1,2|1,0,5|2,3,0", {}, ["0>1:2 1>0:5", "1>2:5 2>1:3", "1>2:1 1>3:2 2>1:1 2>3:5 3>1:2 3>2:3"]),
        ("p,q|4,0|2,3", {}, ["4>0:1 2>3:1", "p>p:4 q>p:2 q>q:3"]),
        ("plant,bee,fly|ash,1,2|elm,3,4", {}, ["ash>1:2 elm>3:4", "ash>bee:1 ash>fly:2 elm>bee:3 elm>fly:4"]),
        ("bank,GBP,JPY|ash,1,2|elm,3,4", {}, ["ash>1:2 elm>3:4", "ash>GBP:1 ash>JPY:2 elm>GBP:3 elm>JPY:4"]),
        ("plant,2019,2020|a,1,0|b,0,4", {}, ["plant>2019:2020 b>0:4", "a>2019:1 b>2020:4"]),
        (
            "Ash,Elm,Fir,Oak|2,0,0,1|5,0,0,0|6,0,0,0|9,0,3,0",
            {},
            ["2>Oak:1 9>Fir:3", "Ash>Ash:2 Ash>Oak:1 Elm>Ash:5 Fir>Ash:6 Oak>Ash:9 Oak>Fir:3"],
        ),
        (f"Trips by destination,a,b,c|{BODY}", {}, [BACK, FORTH]),
        (f"Exit stops,Entry stops->,,|,a,b,c|{BODY}", {}, [BACK, FORTH]),
        ("exit,entry,n|a,b,3|b,c,4", {}, [ABC, "b>a:3 c>b:4"]),
        (",a,x,y|a,0,1,0|b,3,0,0|c,0,0,2", {}, ["a>x:1 b>a:3 c>y:2"] * 2),
        (",1_a,2_b|a,0,1|b,3,0", {}, ["a>2_b:1 b>1_a:3"]),
        ("0,1,2|FR,DE,5|DE,FR,7", {"layout": "list"}, ["FR>DE:5 DE>FR:7", "0>1:2 FR>DE:5 DE>FR:7"]),
        ("reporter,partner,2019|FR,DE,5|DE,FR,7", {}, ["FR>DE:5 DE>FR:7", "reporter>partner:2019 FR>DE:5 DE>FR:7"]),
        ("Caller,Friend|Ann,Bob|Cy,Di", {}, ["Ann>Bob:1 Cy>Di:1", "Caller>Friend:1 Ann>Bob:1 Cy>Di:1"]),
        ("a,b|b,a|a,c|c,a", {"kind": "undirected"}, ["a>b:2 a>c:2", "a>b:1 a>c:1"]),
        (SEXES.format("Both sexes", "Male", "Female"), {}, ["a>b:7 b>c:9"] * 2),
        (SEXES.format(0, 1, 2), {}, ["a>b:7 b>c:9"] * 2),
        (WORLD.format("World", 31), {}, ["a>b:15 a>c:16 b>a:13 b>c:9", "a>World:31 b>World:22"]),
        (WORLD.format("Total", 40), {}, ["a>b:15 a>c:16 b>a:13 b>c:9", "a>Total:40 b>Total:22"]),
        (
            "from,to,mode,n|a,b,car,51|a,b,transit,19|a,b,bus,4|a,b,rail,15|b,c,car,93|b,c,transit,43|b,c,bus,32|b,c,rail,11",
            {},
            ["a>b:70 b>c:136", "a>b:19 b>c:43"],
        ),
        ("Current residence,a,b,c|" + BODY, {}, [BACK, FORTH]),
        ("Moving to,a,b,c|" + BODY, {}, [BACK, FORTH]),
        (WORLD.format("World", 34), {}, ["a>b:15 a>c:16 b>a:13 b>c:9", "a>World:34 b>World:22"]),
        ("from,to,n|a,b,31|b,c,42|c,a,7|UK,UK,80", {}, ["a>b:31 b>c:42 c>a:7", "UK>UK:80"]),
        ("from,to,unit,n|a,b,cars,3|a,b,kg,90|b,c,cars,4", {}, [ABC, "a>b:93 b>c:4"]),
        ("from,to,group,n|a,b,people,3|a,b,of which men,1|b,c,people,4", {}, [ABC]),
        (",a,b,c|a,0,40,60|b,30,0,70|c,100,0,0", {}, ["a>b:40 a>c:60 b>a:30 b>c:70 c>a:100"]),
    ],
)
def test_following_each_piece_of_advice_gives_that_reading(text, options, readings, table, counts):
    with pytest.raises(InputError) as refusal:
        table(text, **options)
    found = [counts(table(text, **options | flags)) for flags in advice(str(refusal.value))]
    assert found == list(map(edges, readings))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        *((f"{corner},a,b,c|{BODY}", FORTH) for corner in ("Journey to work", "0", "2019", "Origin-Destination")),
        *((f"{corner},a,b,c|{BODY}", BACK) for corner in ("Place of work", "Country of destination", "To/From")),
        *((f"{corner},a,b,c|{BODY}", BACK) for corner in ("Zielland", "Lieu de travail", "Provincia de destino")),
        *((f"{ends},n|b,a,3|c,b,4", ABC) for ends in ("Arbeitsort,Wohnort", "naar,van", "vers,de", "Куда,Откуда")),
        *((f"from,to,{name},lanes|a,b,3,1|b,c,4,7", ABC) for name in ("weight", "total", "value", "total_trips")),
        ("from,to,count,dij|a,b,3,995|b,a,2,759|b,c,2,82", "a>b:3 b>a:2 b>c:2"),
        ("who,whom,visits,stops|0,1,7,2|1,0,40,0|2,0,21,1|2,1,55,1", "0>1:7 1>0:40 2>0:21 2>1:55"),
        ("1,2,10|1,3,20|2,3,1", "1>2:10 1>3:20 2>3:1"),
        (f",a,b,c|{BODY}|__________|© An office", FORTH),
        (f",a 1),b,c|{BODY}|1) With its islands.", FORTH),
        (BODY, FORTH),
        (f",a (1),b (2),c (3)|{BODY}", FORTH),
        (f",to_a,to_b,to_c|{BODY}", FORTH),
        (f",from a,from b,from c|{BODY}", BACK),
        (f"region,a,b,c|1,2,3,4|{BODY}", FORTH),
        (f",North,North,South|,a,b,c|{BODY}|(1) Moves abroad are left out|Source: Table 3,2019", FORTH),
        ("no,region,a,b,c|1,a,0,1,2|2,b,3,0,4|3,c,5,6,0", FORTH),
        (",a,b,c|a,*,1,2|b,3,*,4|c,5,6,*", FORTH),
        ("0,0,1,2|0,0,5,3|1,4,0,0|2,7,0,0", "0>1:5 0>2:3 1>0:4 2>0:7"),
        ("0,7,3,5|7,0,0,0|3,0,0,0|5,0,0,0", "1>2:7 1>3:3 1>4:5 2>1:7 3>1:3 4>1:5"),
        ("Unit,Apis,Bombus,Osmia|1,9,0,0|2,0,7,0|3,0,0,2|4,1,0,0", "1>Apis:9 2>Bombus:7 3>Osmia:2 4>Apis:1"),
        ("zone,car,bus,train|a,1,0,0|b,0,2,3", "a>car:1 b>bus:2 b>train:3"),
        (",Target_1,Target_2|Source_1,0,1|Source_2,0,0", "Source_1>Target_2:1"),
        ("from,to,trips per day,lanes|a,b,3,1|b,c,4,2", ABC),
        ("source,target,weight|0,1,5|1,0,3|2,1,0", "0>1:5 1>0:3"),
        ("Journey to work,zone,n|a,b,3|b,c,4", ABC),
        ("from,to,trips|von,nach,Fahrten|a,b,3|b,c,4", ABC),
        ("from,to,trips|1,2,3|a,b,3|b,c,4", ABC),
        ("from,to,trips|a,b,3|b,c,4|Footnotes:|1,Provisional figures for the year.|2,Revised", ABC),
        ("from,to,trips|a,b,3|b,c,4||Source: a survey, 2011|Note: one, two, three, four", ABC),
        ("from,to,shipments,weight_kg|a,b,3,250|b,c,4,70", ABC),
        ("from,to,pupils,% of trips|a,b,3,43|b,c,4,57", ABC),
        ("from,to,car,bus,total|a,b,2,1,3|b,c,1,3,4", ABC),
        ("who,whom|" + "|".join(["Ann,Bob"] * 8 + ["Bob,Ann"] * 5), "Ann>Bob:8 Bob>Ann:5"),
        ("from,to,n|BP,Total,5|Total,BP,3|BP,Eni,5|Total,Total,2", "BP>Total:5 Total>BP:3 BP>Eni:5 Total>Total:2"),
        (",a,b,c,UK|a,0,1,2,3|b,3,0,4,7|c,5,6,0,11|UK,8,7,6,21", FORTH),
        (",UK,a,b,c|UK,21,8,7,6|a,3,0,1,2|b,7,3,0,4|c,11,5,6,0", FORTH),
        (",a,b,c,Total|a,50,1,2,3|b,3,0,4,7|c,5,6,0,11|Total,8,7,6,21", f"a>a:50 {FORTH}"),
    ],
)
def test_one_reading(text, expected, table, counts):
    assert counts(table(text)) == edges(expected)


@pytest.mark.parametrize(
    ("text", "events", "note"),
    [
        ("plant,x,y,z|Rubus,61,30,12|Salix,35,10,8|Vicia,15,14,0|Lotus,10,5,4", 204, "'Rubus' is nearly the sum"),
        (",BP,Eni,Shell,Total|BP,0,5,7,1|Eni,4,0,2,8|Shell,1,3,0,2|Total,3,3,3,0", 42, "kept as a node"),
        (",x,y,z|a,1,2,3|b,4,5,6|North total,5,7,9|c,1,1,1|d,2,2,2|South total,3,3,3|Total,8,10,12", 30, "Dropped"),
        (",x,y,z|a,11,2,3|b,4,15,6|North,15,17,9|c,1,1,1|d,2,12,2|South,3,13,3", 60, "'North', 'South'"),
        (",x,y,z|North,35,17,29|a,11,2,23|b,24,15,6|South,31,43,13|c,9,31,1|d,22,12,12", 168, "'North', 'South'"),
    ],
)
def test_a_line_is_dropped_only_if_it_is_a_sum(text, events, note, table):
    network = table(text)
    assert network.n_events == events
    assert note in " ".join(network.notes)


def test_a_first_row_with_a_word_for_its_number_is_data(table, saved):
    with pytest.raises(InputError, match=r"line 2.*'few'"):
        table("from,to,n|x,y,few|a,b,3|b,c,4")
    assert "z" in table("a,b,3|b,c,4", nodes=saved("id,size\nz,unknown\na,1\nb,2\n", "nodes.csv")).ids


def test_proportional_lines_are_no_totals():
    frame = pd.DataFrame(10 * np.outer(range(1, 6), range(1, 6)), list("abcde"), list("abcde"))
    assert read(frame).n_events == read(frame.stack()).n_events == 2250
    assert read(frame.iloc[:3, :3]).n_events == 360


def test_a_label_that_was_chosen_is_not_questioned(table):
    assert table(SEXES.format("x", "y", "z"), where="sex in ['x', 'y', 'z']").n_events == 32


@pytest.mark.parametrize(
    ("header", "rows"),
    [
        ("flight", "1545 1714 1141 725 461"),
        ("trip", "1 2 3 4 5"),
        ("ref", "100234 100871 100455 100912 100001"),
        ("jahr", "2019 2019 2020 2020 2020"),
        ("weight (kg)", "250 70 100 30 8"),
        ("weight (t)", "250 70 100 30 8"),
        ("Anteil", "25 7 10 30 8"),
        ("part", "40 60 100 25 75"),
        ("parcels,weight", "2,250 3,70 1,100 4,30 1,8"),
        ("students,total", "20,60 40,60 30,30 10,15 5,15"),
        ("students,workers", "20,900 40,900 30,700 10,150 5,150"),
        ("pupils,schools", "c,1 c,2 17,1 c,3 120,2"),
    ],
)
def test_a_column_that_may_not_be_counts(header, rows, table):
    body = [f"{pair},{row}" for pair, row in zip(["a,b", "a,c", "b,c", "c,a", "c,b"], rows.split(), strict=True)]
    text = "|".join([f"from,to,{header}", *body])
    with pytest.raises(InputError, match=r"--count-rows.*--weight"):
        table(text)
    assert table(text, count_rows=True).n_events == 5
    assert table(text, weight=3 + header.count(",")).n_events == sum(int(row.split(",")[-1]) for row in body)


@pytest.mark.parametrize(
    ("text", "options", "says"),
    [
        ("origin,A,B,C,Abroad|A,0,12,7,<5|B,6,0,9,<5|C,9,8,0,<5", {}, "'A' and 'Abroad' holds '<5'.*withheld"),
        (",a,b,c|a,*,1,2|b,3,9,4|c,5,6,8", {}, "'a' and 'a'.*withheld"),
        ("a,b,*|b,c,12|c,a,7", {}, "line 1.*withheld"),
        ("New York Boston 5|Boston Miami 7|Miami Boston 3", {}, "line 1.*quotes"),
        ("a,1,2|b,3,4|c,5,6||from,to,n,x|a,b,1,u", {}, "from line 1 on are no part of the table"),
        ("a b c d|b c|c a d|d", {}, "adjacency list"),
        ("1 2 3|2 3|3 1", {}, "adjacency list"),
        ("a: b c|b: c|c: a b", {}, "adjacency list"),
        ("No,from,to|1,a,b|2,b,c|3,c,a", {}, "'No' looks like ids"),
        ("who,whom,seen", {}, "a header but no rows"),
        ("source,target", {}, "a header but no rows"),
        ("a,b,0.25|b,c,0.4", {"fractional": "round"}, "rounds to 0.*largest is 0.4"),
        (",x,y|a,1,2|b,3,4", {"self_loops": False}, "taken as bipartite.*leave out --no-self-loops"),
    ],
)
def test_a_refusal_names_its_cause(text, options, says, table):
    with pytest.raises(InputError, match=says):
        table(text, **options)


def test_a_header_above_one_side_that_recurs(table):
    rows = [f"Member {'AB'[k % 2]},S{k}" for k in range(20)]
    network = table("|".join(["senator,bill", *rows]), kind="bipartite")
    assert (network.n_nodes, network.n_events) == (22, 20)


def test_a_label_with_a_footnote_mark_is_noted(table):
    assert "'a*' may be 'a' with a footnote" in " ".join(table("from,to,n|a*,b,5|a,c,7").notes)
    assert "footnote" not in " ".join(table("from,to,n|a (1),b,5|a (2),c,7").notes)


def test_a_kind_does_not_turn_counts_into_labels():
    frame = pd.DataFrame([[6, 8, 8, 1], [1, 1, 6, 8], [9, 8, 8, 0], [0, 1, 0, 7]], columns=list("abcd"))
    assert read(frame, kind="bipartite").n_events == 72
