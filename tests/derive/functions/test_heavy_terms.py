"""Sums in mpmath of any shape, against every term; and the bounds that they rest on, against values."""

import mpmath as mp
import pytest
import sympy as sp
from shapes import SHAPES

from multiedge_derive.errors import VerificationError
from multiedge_derive.functions.adaptive import formulas
from multiedge_derive.functions.far_out import far_bound
from multiedge_derive.language.parser import parse
from multiedge_derive.language.symbols import t
from multiedge_derive.laws.moments import field_pairs
from multiedge_derive.laws.series import Series, added_moments


@pytest.mark.parametrize("name", SHAPES)
def test_a_sum_of_any_shape_has_all_its_terms(name):
    shape = SHAPES[name]
    with mp.workdps(25):
        found = added_moments(shape.series(), list(map(mp.mpf, shape.fields)), field_pairs(len(shape.fields)))
    got = [float(value) for value in (found.log, *found.means, *found.covariances)]
    assert got == pytest.approx(shape.moments(shape.fields), rel=1e-8, abs=1e-9)


@pytest.mark.parametrize(
    "formula",
    [
        "log(1 + t)",
        "sqrt(t)",
        "t / (1 + t)",
        "(-1)**t * t",
        "log(binomial(t + 40, t))",
        "t**2 * exp(-t / 9)",
        "log(3**t - 2**t)",
        "sqrt(t) * log(t)**3",
        "log(log(t))",
        "(1 + t)**(1 / t)",
        "sqrt(4 + t**2)",
        "2**t / (1 + 2**t)",
    ],
)
def test_a_far_bound_holds_at_every_count_tried(formula):
    function = parse(formula)
    for start in (64, 2**20):
        ladders = far_bound((sp.S.Zero, function), start).ladders
        assert len(ladders[0][1]) == 1  # none of these outgrows t
        for power, _, lower, upper in (ladder for ladder in ladders if len(ladder[1]) == 1):
            assert mp.isfinite(upper[0][1] - lower[0][1])
            with mp.workdps(60):
                for count in map(mp.mpf, (start, start + 1, 3 * start, start**2 + 1)):
                    share = formulas((t,), (function,))(count)[0] / count**power
                    assert lower[0][1] - 1e-15 <= share <= upper[0][1] + 1e-15


@pytest.mark.parametrize(
    ("base", "statistic", "fields", "reason"),
    [
        ("1 / factorial(t)", "log(factorial(t))", [-30, 1.01], "diverges"),  # its terms fall as far as t = 1e1300
        ("1", "log(1 + t)", [0, -1], "diverges"),
        ("1", "sqrt(t)", [0.001, -50], "diverges"),
        ("1", "sqrt(t)", [-1e-9, 0], "more than 2,000,000 terms"),
    ],
)
def test_a_sum_that_cannot_be_taken_says_why(base, statistic, fields, reason):
    series = Series(parse(base), (t, parse(statistic)), 0, None)
    with pytest.raises(VerificationError, match=reason):
        added_moments(series, list(map(mp.mpf, fields)), ())
