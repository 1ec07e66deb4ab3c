"""The textbook name of a pair's law, found from its formula."""

from multiedge_derive.language.parser import write
from multiedge_derive.language.symbols import occupied
from multiedge_derive.laws.base import panjer_line
from multiedge_derive.laws.law import Law
from multiedge_derive.laws.pair import PairLaw
from multiedge_derive.solved.counts import panjer


def law_name(pair: PairLaw) -> str:
    """The name of the base's family, and of what the fields of statistics other than t make of it."""
    low, high = pair.law.support
    name = _family(pair.law)
    if occupied in pair.statistics and low == 0 and high != 1:
        name = f"hurdle {name}"
    others = [statistic for statistic in pair.statistics[1:] if statistic != occupied]
    if others:
        name += f", reweighted by {', '.join(map(write, others))}"
    return name


def _family(law: Law) -> str:
    """The ratio of successive weights, (a + b t) / (t + 1), fixes the generating function, and so the family."""
    whole = panjer(law)
    line = whole or panjer_line(law.base)
    if line is None or line.a <= 0:
        return "power-series"
    a, b = line.a, line.b
    if b > 0:
        name = "geometric" if a == b else f"negative binomial (r = {a / b})"
    elif b == 0:
        name = "Poisson"
    else:
        name = "Bernoulli" if a == -b else f"binomial (n = {-a / b})"
    return name if whole else f"truncated {name}"
