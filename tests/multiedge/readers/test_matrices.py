import numpy as np
import pytest

from multiedge.readers import read
from multiedge_derive.errors import InputError

SQUARE = [[0, 1, 2], [3, 0, 4], [5, 6, 0]]


@pytest.mark.parametrize(
    "text",
    [
        ",a,b,c\na,0,1,2\nb,3,0,4\nc,5,6,0\n",
        "zone,c,a,b\nb,4,3,0\na,2,0,1\nc,0,5,6\n",
        "a b c\na 0 1 2\nb 3 0 4\nc 5 6 0\n",
        "a,b,c\n0,1,2\n3,0,4\n5,6,0\n",
        ",a,b,c\na,,1,2\nb,3,-,4\nc,5,6,x\n",
        "to\\from,a,b,c\na,0,3,5\nb,1,0,6\nc,2,4,0\n",
        ",a,b,c,Total\na,0,1,2,3\nb,3,0,4,7\nc,5,6,0,11\nTotal,8,7,6,21\n",
        ",All,a,b,c\nAll,21,8,7,6\na,3,0,1,2\nb,7,3,0,4\nc,11,5,6,0\n",
        ",a,b,c,Yht.\na,0,1,2,3\nb,3,0,4,7\nc,5,6,0,11\nYht.,8,7,6,\n",
        ",a,b,c,\na,0,1,2,3\nb,3,0,4,7\nc,5,6,0,11\n,8,7,6,21\n",
        ",a,b,c,Oi\na,0,1,2,3\nb,3,0,4,7\nc,5,6,0,11\n",
        "Sum of trips,Column Labels,,\nRow Labels,a,b,c\na,,1,2\nb,3,,4\nc,5,6,\nGrand Total,8,7,6\n",
        "target,a,b,c\nsource,,,\na,0,1,2\nb,3,0,4\nc,5,6,0\n",
        "code,name,a,b,c\na,Ash,0,1,2\nb,Birch,3,0,4\nc,Cedar,5,6,0\n",
        ",1,2,3\n1,0,1,2\n2,3,0,4\n3,5,6,0\n",
        "zone,1,2,3\n1,0,1,2\n2,3,0,4\n3,5,6,0\n",
        "0,1,2,3\n1,0,1,2\n2,3,0,4\n3,5,6,0\n",
        "1 2 3\n1 0 1 2\n2 3 0 4\n3 5 6 0\n",
        ",X01,X02,X03\n01,0,1,2\n02,3,0,4\n03,5,6,0\n",
        "Trips\nO/D,1,2,3,Total\n1,0,1,2,3\n2,3,0,4,7\n3,5,6,0,11\nTotal,8,7,6,21\n",
    ],
)
def test_square_matrices(text, saved):
    network = read(saved(text))
    assert (network.kind, network.to_numpy().tolist()) == ("directed", SQUARE)


@pytest.mark.parametrize(
    "text",
    [
        ",x,y,z\na,1,0,2\nb,0,3,4\n",
        "plant,x,y,z\na,1,,2\nb,,3,4\n",
        "plant,2019,2020,2021\na,1,0,2\nb,0,3,4\n",
        "zone,11,12,13\n1,1,0,2\n2,0,3,4\n",
        ",x,y,z,Sum\na,1,0,2,3\nb,0,3,4,7\nSum,1,3,6,10\n",
    ],
)
def test_labels_that_share_nothing_are_bipartite(text, saved):
    network = read(saved(text))
    assert (network.kind, network.to_numpy().tolist()) == ("bipartite", [[1, 0, 2], [0, 3, 4]])


def test_a_place_called_all_is_not_a_total(saved):
    assert read(saved(",ABE,ALL\nABE,0,1\nALL,3,0\n")).ids == ("ABE", "ALL")


def test_sums_that_match_by_chance_are_not_totals(saved):
    assert read(saved(",a,b,c,d\na,0,0,0,0\nb,0,0,0,0\nc,1,0,0,1\nd,1,0,0,0\n")).n_events == 3


def test_totals_that_do_not_add_up_are_reported(saved):
    network = read(saved(",a,b,Total\na,0,1,9\nb,3,0,3\n"))
    assert network.n_events == 4
    assert "'Total' is not the sum" in " ".join(network.notes)


def test_a_matrix_without_labels(saved):
    network = read(saved("0 1 2 3\n1 0 1 1\n4 2 0 1\n1 1 1 0\n"))
    assert (network.ids, network.n_events) == (("1", "2", "3", "4"), 19)
    with pytest.raises(InputError, match="--layout"):
        read(saved("0 1 2\n3 0 4\n5 6 0\n"))
    assert read(saved("0 1 2\n3 0 4\n5 6 0\n"), layout="matrix", transpose=True).to_numpy().T.tolist() == SQUARE


@pytest.mark.parametrize(
    "text", [",a,b,c\na,2,1,0\nb,1,0,4\nc,0,4,0\n", ",a,b,c\na,2,1,0\nb,,0,4\nc,,,0\n", ",a,b,c\na,2\nb,1,0\nc,0,4,0\n"]
)
def test_symmetric_and_triangular_matrices_count_once(text, saved, counts):
    assert counts(read(saved(text), kind="undirected")) == {("a", "a"): 2, ("a", "b"): 1, ("b", "c"): 4}


@pytest.mark.parametrize(
    ("text", "says"),
    [
        (",a,b,c\na,0,,2\nb,3,0,4\nc,5,6,0\n", "a -> b is missing.*--missing-as-zero"),
        (",a,b\na,0,1.5\nb,3,0\n", "a -> b is 1.5"),
        (",a,b\na,0,-1\nb,3,0\n", "negative"),
        (",a,b,c\na,0,1,2\nb,3,0,few\nc,5,6,0\n", "line 3.*'b' and 'c' holds 'few'"),
        (",a,b,b\na,0,1,2\nb,3,0,4\n", "more than one column labelled 'b'"),
        (",a,x,y\na,0,1,2\nb,3,0,4\nc,5,6,0\n", "--kind"),
        ("plant,bee,fly\nash,1,2\nelm,3,4\n", "--layout"),
        (",a,,b,\n,Estimate,MOE,Estimate,MOE\na,0,1,5,1\nb,3,1,0,1\n", "margins of error"),
    ],
)
def test_refusals(text, says, saved):
    with pytest.raises(InputError, match=says):
        read(saved(text))


def test_a_matrix_longer_than_the_sampled_rows(saved):
    values = np.random.default_rng(0).poisson(2, (230, 230))
    rows = [range(231), *([k + 1, *row] for k, row in enumerate(values))]
    assert np.array_equal(read(saved("\n".join(",".join(map(str, row)) for row in rows))).to_numpy(), values)


def test_one_column_under_an_empty_corner_is_a_matrix(saved):
    network = read(saved(",bee\nrose,3\nlily,4\n"))
    assert network.edges().to_numpy().tolist() == [["lily", "bee", 4], ["rose", "bee", 3]]
