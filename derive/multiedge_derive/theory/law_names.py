"""The textbook name of a pair's law, found from its formula."""

import re

import sympy as sp

from multiedge_derive.language.parser import write
from multiedge_derive.language.statistics import SWITCHES
from multiedge_derive.language.symbols import occupied
from multiedge_derive.laws.pair import PairLaw
from multiedge_derive.solved.sums.names import family_name
from multiedge_derive.typeset.markup import greek


def law_name(pair: PairLaw) -> str:
    """The name of the base's family, and of what the fields of statistics other than t make of it.

    Smooth statistics may make another known law, as ln t! makes the Conway-Maxwell-Poisson law of Poisson's.
    """
    base, (low, high) = pair.law.base, pair.law.support
    others = [statistic for statistic in pair.statistics[1:] if statistic != occupied]
    smooth = [statistic for statistic in others if not statistic.has(*SWITCHES)]
    name = family_name(base * sp.Mul(*(sp.Dummy(positive=True) ** statistic for statistic in smooth)), low, high)
    if name is None:
        name = family_name(base, low, high) or "power-series"
    else:
        others = [statistic for statistic in others if statistic not in smooth]
    if occupied in pair.statistics and low == 0 and high != 1:
        name = f"hurdle {name}"
    if others:
        name += f", reweighted by {', '.join(map(write, others))}"
    return name


def as_phrase(name: str) -> str:
    """A name as a sentence has it: "a binomial law (n = 3)"."""
    lettered = re.sub(r"\w+(?= = )", lambda found: greek(found[0]) or found[0], name)
    return "a " + re.sub(r"( \(|,|$)", r" law\1", lettered, count=1)
