"""What turns the dual's minimum into the entropy and the likelihood of each ensemble.

`binary_entropy` and `canonical_log_p_empty` are typed in, in forms that are stable in floats. Tests tie them to the
derived partition function.
"""

from functools import cache

import sympy as sp

from multiedge_derive.language.symbols import t
from multiedge_derive.laws.base import log_base
from multiedge_derive.laws.law import LABELLED_BASE, law_of
from multiedge_derive.laws.pair import pair_law

total = sp.Symbol("T", positive=True)
LOG_SMALLEST_FLOAT = -745  # the exponential of anything less underflows


def binary_entropy(log_p_empty: sp.Expr) -> sp.Expr:
    """The entropy of whether a pair is occupied, from ln P(t = 0)."""
    from sympy.codegen.cfunctions import expm1

    p_occupied = -expm1(log_p_empty)
    entropy = -p_occupied * sp.log(p_occupied) - sp.exp(log_p_empty) * log_p_empty
    uncertain = sp.And(log_p_empty < 0, log_p_empty > LOG_SMALLEST_FLOAT)
    return sp.Piecewise((entropy, uncertain), (0, True))


def log_labellings() -> sp.Expr:
    """ln T!, which the entropy of distinguishable events has beyond the dual."""
    return -log_base(LABELLED_BASE).xreplace({t: total})


@cache
def log_p_exact_total() -> sp.Expr:
    """ln of the chance that independent Poisson pairs hold exactly their mean total.

    The canonical ensemble is the grand-canonical one given that total, so this is all that their entropies differ by.
    Together the pairs are one Poisson pair, whose rate is its mean.
    """
    merged = pair_law(law_of("multi-edge"), (t,))
    log_p = merged.log_weight - merged.log_z()
    return log_p.xreplace({t: total, merged.fields[0]: sp.log(total)})


def canonical_log_p_empty(mean: sp.Expr) -> sp.Expr:
    """ln P(t = 0) when each of T events picks the pair with probability mean / T."""
    from sympy.codegen.cfunctions import log1p

    share = sp.Min(mean / total, 1)
    return total * log1p(-share)
