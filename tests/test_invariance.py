"""What must not matter: a covariate's origin and unit, the order of nodes and constraints, direction, repetition."""

import pytest
from worlds import World, assert_same

pytestmark = pytest.mark.filterwarnings("ignore::multiedge.MultiedgeWarning")

LAWS = ["multi-edge", "weighted", "layers:12", "binary"]
KINDS = ["directed", "undirected", "bipartite"]

# Models in which the other constraints absorb any offset of `fare` or `size`.
ABSORBED = {
    "by the total": ["x = t * fare"],
    "beside strengths": ["strength", "x = t * fare"],
    "of a node attribute": ["x = t * (source.size + target.size)"],
    "by degrees": ["degree", "x = occupied * fare"],
    "by the edges": ["x = occupied * fare", "edges"],
    "in two terms": ["edges", "x = (t + 2 * occupied) * fare"],
    "by each group": ["x = t * fare per bin(wait, 0.5)", "level = t per bin(wait, 0.5)"],
    "by finer groups": ["strength", "x = t * fare per node.zone"],
    "by pairs of zones": ["block = t per source.zone, target.zone", "x = t * fare per source.zone, target.zone"],
    "in an interaction": ["near = t * (wait < 0.5)", "x = t * fare * (wait < 0.5)"],
}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("model", ABSORBED)
def test_the_origin_of_a_covariate_does_not_matter(model, kind):
    seed = list(ABSORBED).index(model) + KINDS.index(kind)
    world = World.random(seed, kind, LAWS[seed % len(LAWS)])
    wanted = world.fit(*ABSORBED[model])
    for offset in (2000, -1e6, 1.7e9):
        assert_same(world.moved(offset).fit(*ABSORBED[model]), wanted)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("law", LAWS)
@pytest.mark.slow
def test_units_order_direction_and_repetition_do_not_matter(law, kind):
    seed = LAWS.index(law) + 10 * KINDS.index(kind)
    world = World.random(seed, kind, law)
    lines = ["strength", "x = t * fare", "y = occupied * wait", "edges"]
    wanted = world.fit(*lines)
    for scale in (2.0**-40, -(2.0**40)):
        assert_same(world.moved(scale=scale).fit(*lines), wanted, scale=scale)
    assert_same(world.shuffled(seed).fit(*lines), wanted, "xy")
    assert_same(world.fit(*lines[::-1]), wanted, "xy")
    assert_same(world.transposed().fit(*lines), wanted, "xy", transposed=True)
    for redundant in ("z = t per node.zone", "z = t * (source.size + target.size + 1e6)", "z = 3 * occupied"):
        assert_same(world.fit(redundant, *lines), wanted, "xy")
    assert_same(world.fit(*lines, "z = occupied * (wait / 3 + 1000)"), wanted)
