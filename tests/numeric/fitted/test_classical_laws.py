"""The typed-in formulas of the classical laws, and the canonical binomial, against the derived law.

The reference is always exp(`PairLaw.log_weight` - ln z), evaluated with mpmath and summed count by count.
"""

import math
from functools import cache

import mpmath as mp
import numpy as np
import pytest
import sympy as sp
from brute_force import network_of, p_value

import multiedge as me
from multiedge_derive.language.symbols import t
from multiedge_derive.laws.law import law_of
from multiedge_derive.laws.pair import pair_law
from multiedge_derive.laws.pieces import parent_of
from multiedge_numeric.fitted.classical_laws import BY_SIGN, Binomial, NegativeBinomial, Poisson

DIGITS = 40
SUMMED = 1500  # counts; the tests check that what lies beyond them is negligible
COUNTS = np.array([0, 1, 2, 5, 20, 60, 101, 150, 220, 400, 700])

# A law, the field of t, and the family that it must be recognised as.
CASES = [
    ("multi-edge", -3.0, Poisson),
    ("multi-edge", 5.0, Poisson),
    ("scaled = 3**t / factorial(t)", 0.5, Poisson),
    ("weighted", -0.1, NegativeBinomial),
    ("weighted:3", -2.0, NegativeBinomial),
    ("weighted:150", -0.7, NegativeBinomial),
    ("layers:3", 0.4, Binomial),
    ("layers:700", -1.3, Binomial),
    ("layers:700", 8.0, Binomial),
]
every_case = pytest.mark.parametrize(("law", "field", "family"), CASES)


@pytest.fixture(autouse=True)
def precise_and_quiet():
    with mp.workdps(DIGITS), np.errstate(all="ignore"):
        yield


@cache
def derived_chances(law, field, highest=SUMMED):
    """P(t) from 0 to `highest`, or to the end of the support."""
    pair = pair_law(law_of(law), (t,))
    at_field = {pair.fields[0]: sp.Float(field, DIGITS)}
    log_z = mp.mpf(pair.log_z().subs(at_field).evalf(DIGITS))
    log_weight = sp.lambdify(t, pair.log_weight.subs(at_field), [{"LogGamma": mp.loggamma}, "mpmath"])
    last = min(highest, pair.law.support[1] or highest)
    return [mp.exp(log_weight(mp.mpf(count)) - log_z) for count in range(last + 1)]


def classical(law, field, copies):
    """The typed-in law that `derive` recognises in a base."""
    form = parent_of(law_of(law).base)
    return BY_SIGN[form.sign](np.full(copies, field + float(form.shift)), float(form.size))


def log_sums(parts):
    return pytest.approx([float(mp.log(mp.fsum(part))) for part in parts], rel=1e-10, abs=1e-11)


@every_case
def test_the_family_and_its_mean(law, field, family):
    chances = derived_chances(law, field)
    typed = classical(law, field, 1)
    assert type(typed) is family
    assert float(mp.fsum(chances)) == pytest.approx(1, rel=1e-14)
    assert typed.last == len(chances) - 1 or chances[-1] < 1e-20 * chances[COUNTS[-1]]
    assert typed.mean[0] == pytest.approx(float(mp.fdot(enumerate(chances))), rel=1e-12)


@every_case
def test_probabilities_and_tails(law, field, family):
    chances = derived_chances(law, field)
    counts = COUNTS[len(chances) > COUNTS]
    typed = classical(law, field, len(counts))
    assert typed.at(counts.astype(float)) == log_sums([chances[k]] for k in counts)

    positive = counts > 0
    above = typed[positive].above(counts[positive].astype(float))
    assert above == log_sums(chances[k:] for k in counts[positive])

    inner = counts < typed.last
    below = typed[inner].below(counts[inner].astype(float))
    assert below == log_sums(chances[: k + 1] for k in counts[inner])


@every_case
def test_ranges_of_counts(law, field, family):
    chances = derived_chances(law, field)
    ranges = [(low, high) for low in COUNTS for high in COUNTS if low <= high]
    lows, highs = np.array(ranges).T
    found = classical(law, field, len(ranges)).between(lows, highs)
    assert found == log_sums(chances[low : high + 1] for low, high in ranges)


@every_case
def test_samplers(law, field, family):
    chances = {count: float(chance) for count, chance in enumerate(derived_chances(law, field))}
    drawn = classical(law, field, 20_000).draw(np.random.default_rng(0))
    assert p_value(drawn.tolist(), chances) > 1e-4


def convolved(first, second):
    """The law of the sum of two independent counts, as far as their lists go."""
    return [mp.fdot(first[: total + 1], second[total::-1]) for total in range(len(first))]


def test_canonical_tails_are_those_of_the_derived_laws_given_their_total():
    counts = [1, 30, 9]
    prior = "exp(-distance)"
    fit = me.Model(prior=prior, ensemble="canonical").fit(network_of([counts], "bipartite"))
    table = fit.test().table.sort_values("target")
    total = sum(counts)
    # The prior sets each field, up to the total's multiplier, which cancels once the total is given.
    laws = [derived_chances("multi-edge", -distance, total) for distance in (1.0, 2.0, 3.0)]

    above, below = [], []
    for pair, count in enumerate(counts):
        others = convolved(*laws[:pair], *laws[pair + 1 :])
        joint = [laws[pair][k] * others[total - k] for k in range(total + 1)]
        given_total = [weight / mp.fsum(joint) for weight in joint]
        above.append(given_total[count:])
        below.append(given_total[: count + 1])
    assert table["log10_p_above"].to_numpy() * math.log(10) == log_sums(above)
    assert table["log10_p_below"].to_numpy() * math.log(10) == log_sums(below)
