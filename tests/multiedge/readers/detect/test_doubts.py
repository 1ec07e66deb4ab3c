"""A matrix with a line that may hold no counts is refused, and `layout="matrix"` reads it whole."""

import pytest

from multiedge.readers import read
from multiedge_derive.errors import InputError

BESIDE = "zone,a,b,c,{}|a,0,120,35,{}|b,80,0,41,{}|c,17,66,0,{}"


@pytest.mark.parametrize(
    ("text", "says", "events"),
    [
        (BESIDE.format("Population", 500, 710, 230), "column 'Population' does not sound like a node", 1799),
        (BESIDE.format("Area (km2)", 5, 7, 2), "does not sound like a node", 373),
        (BESIDE.format("Arrived", 97, 186, 76), "column 'Arrived' holds the totals", 718),
        ("Table 3. Share of trips that are cycled (%)|,a,b,c|a,0,9,5|b,8,0,4|c,1,6,0", "are percentages", 33),
        (",x,y,z|a,1,2,3|b,4,0,6|c,1,1,0|Mean,2,1,3", "row 'Mean'", 24),
        (",a,b,c|a,0,9,5|of which men,0,4,1|b,8,0,4|c,1,6,0", "count twice", 38),
        (",a,b,c,UK|a,0,120,35,175|b,80,0,41,131|c,17,66,0,93|UK,107,196,86,399", "'UK' are just over", 1546),
    ],
)
def test_a_line_in_doubt(text, says, events, saved):
    path = saved(text.replace("|", "\n"))
    with pytest.raises(InputError, match=f"{says}.*--layout matrix"):
        read(path)
    assert read(path, layout="matrix").n_events == events


@pytest.mark.parametrize(
    ("text", "events"),
    [
        (BESIDE.format("Abroad", 50, 71, 23), 503),
        ("Trips in a sample of 10%|,a,b,c|a,0,9,5|b,8,0,4|c,1,6,0", 33),
        (",Code,Mean,Year|Code,0,1,2|Mean,3,0,4|Year,5,6,0", 21),
    ],
)
def test_other_lines_are_nodes(text, events, saved):
    assert read(saved(text.replace("|", "\n"))).n_events == events
