"""A capacity is data of each pair, in the equations and on the page."""

import numpy as np
import pytest
import sympy as sp

import multiedge as me

LAW = "seated = binomial(seats, t)"


def test_each_pair_has_its_own_capacity_in_the_equations():
    theory = me.Model(law=LAW).derive()
    seats, theta = theory.data["seats"].base, theory.multipliers["total"]
    numbers = {seats[1, 2]: 3, seats[2, 1]: 8, theta: sp.log(2)}
    written = theory.written_out(2)
    assert float(written.log_partition.subs(numbers)) == pytest.approx(11 * np.log(3))
    assert float(written.saddle_equations[0].rhs.subs(numbers)) == pytest.approx(11 * 2 / 3)
    one_pair = theory.probability.subs(dict(zip((*theory.indices, me.t), (1, 2, 1), strict=True)))
    assert float(one_pair.subs(numbers)) == pytest.approx(3 * 2 / 27)


def test_nothing_is_solved_as_if_all_pairs_had_one_capacity():
    theory = me.Model(law=LAW).derive()
    assert (theory.closed_form, theory.microcanonical) == (None, None)
    with pytest.raises(me.DeclarationError, match="own seats"):
        _ = theory.limits


@pytest.mark.parametrize("declared", ["strength", pytest.param("degree", marks=pytest.mark.slow)])
def test_the_page_shows_it_with_indices(declared):
    sections = me.Model(declared, law=LAW).derive().sections("all")
    lines = "\n".join(str(line) for section in sections for line in section.equations)
    assert lines.count("seatsᵢⱼ") == lines.count("seats") > 5
