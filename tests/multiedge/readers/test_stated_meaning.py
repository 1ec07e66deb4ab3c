"""What a file says about itself: its ends, its kind, its axes and its missing cells."""

import pytest

from multiedge.readers import read
from multiedge_derive.errors import InputError

SQUARE = [[0, 5, 6], [3, 0, 4], [1, 2, 0]]


@pytest.fixture
def workbook(tmp_path):
    def save(rows, *merged):
        book = pytest.importorskip("openpyxl").Workbook()
        for row in rows:
            book.active.append(row)
        for cells in merged:
            book.active.merge_cells(cells)
        book.save(tmp_path / "od.xlsx")
        return tmp_path / "od.xlsx"

    return save


@pytest.mark.parametrize(
    "text",
    [
        "plant,pollinator\nRosa,Apis\nRosa,Apis\nRosa,Bombus\n",
        "Host species,Parasite species\nRosa,Apis\nRosa,Apis\nRosa,Bombus\n",
        "site,plant,pollinator,visits\ns1,Rosa,Apis,2\ns2,Rosa,Bombus,1\n",
    ],
)
def test_the_sides_of_a_network_name_its_ends(text, saved, counts):
    assert counts(read(saved(text))) == {("Rosa", "Apis"): 2, ("Rosa", "Bombus"): 1}


@pytest.mark.parametrize("header", ["site,tree,moth,visits\n", ""])
def test_a_spare_column_of_labels(header, saved):
    path = saved(f"{header}s1,Rosa,Apis,2\ns2,Rosa,Bombus,1\n")
    with pytest.raises(InputError, match="--source and --target"):
        read(path)
    assert read(path, source=2, target=3).ids == ("Apis", "Bombus", "Rosa")
    assert read(saved(f"{header}a,b,car,2\nb,a,bus,1\n")).ids == ("a", "b")


def test_unknown_names_above_capitalised_labels(saved):
    with pytest.raises(InputError, match="--header"):
        read(saved("tree,moth\nRosa,Apis\nRosa,Bombus\n"))


@pytest.mark.parametrize("mark", ["N/A", "..", "NA"])
def test_a_cell_that_says_it_is_missing_is_not_zero(mark, saved):
    path = saved(f",a,b,c,Total\na,{mark},{mark},2,2\nb,3,,4,7\nc,5,6,,11\n")
    with pytest.raises(InputError, match=r"a -> b is missing\. .*--missing-as-zero"):
        read(path)
    assert read(path, missing_as_zero=True).n_events == 20


def test_formulas_without_values(workbook):
    rows = [[None, "a", "b", "c", "Sum"], *([x, *row, "=SUM(B2:D2)"] for x, row in zip("abc", SQUARE, strict=True))]
    assert read(workbook(rows)).to_numpy().tolist() == SQUARE
    rows[1][2] = "=2+3"
    with pytest.raises(InputError, match="'a' and 'b' is a formula with no saved value"):
        read(workbook(rows))
    with pytest.raises(InputError, match=r"row 3.*formula with no saved value"):
        read(workbook([["from", "to", "n"], ["a", "b", 1], ["b", "a", "=1+1"]]))


@pytest.mark.parametrize(
    ("text", "kind", "nodes"),
    [
        ("% sym positive\n% 3 3 3\n1 2 3\n2 3 1\n1 3 2\n", "undirected", 3),
        ("% asym positive\n1 2 3\n2 3 1\n", "directed", 3),
        ("% bip positive\n% 4 2 3\n1 1 3\n1 2 1\n2 1 2\n2 3 1\n", "bipartite", 5),
        ("Source,Target,Type,Id,Label,Weight\na,b,Undirected,0,,2.0\nb,c,Undirected,1,,1.0\n", "undirected", 3),
    ],
)
def test_a_stated_kind(text, kind, nodes, saved):
    network = read(saved(text))
    assert (network.kind, network.n_nodes) == (kind, nodes)
    assert read(saved(text), kind="directed").kind == "directed"


def test_mixed_kinds_are_refused(saved):
    with pytest.raises(InputError, match="--kind"):
        read(saved("Source,Target,Type,Weight\na,b,Undirected,2\nb,c,Directed,1\n"))


@pytest.mark.parametrize("labels", ["ABC", [1, 2, 3]])
@pytest.mark.parametrize(("beside", "above"), [("Origin", "Destination"), ("Destination", "Origin"), (None, "Origin")])
def test_titles_of_the_axes(beside, above, labels, workbook, saved):
    values = SQUARE if beside == "Origin" else zip(*SQUARE, strict=True)
    rows = [["Table 1: trips"], [], [None, None, above], [None, None, *labels]]
    rows += [[None, label, *row] for label, row in zip(labels, values, strict=True)]
    rows[4][0] = beside
    text = "\n".join(",".join("" if cell is None else str(cell) for cell in row) for row in rows)
    for path in (workbook(rows, "A5:A7", "C3:E3"), saved(text)):
        assert read(path).to_numpy().tolist() == SQUARE


@pytest.mark.parametrize("layout", [None, "matrix"])
def test_two_columns_of_labels(layout, saved):
    with pytest.raises(InputError, match=r"two columns of labels.*[Kk]eep one"):
        read(saved("family,genus,x,y,z\nR,Rosa,1,0,2\nL,Salvia,0,3,4\n"), layout=layout)


@pytest.mark.parametrize("text", ["p,q,r\na,1,2\nb,3,4\n", ",a,b\na,0,far\nb,3,0\n", ",a,b,b\na,0,1,2\nb,3,0,4\n"])
def test_errors_in_pair_data_name_no_flag_of_the_edges(text, saved):
    with pytest.raises(InputError, match="'source' and 'target'") as error:
        read([("a", "b", 1)], pair_data={"distance": saved(text)})
    assert "--layout" not in str(error.value)
