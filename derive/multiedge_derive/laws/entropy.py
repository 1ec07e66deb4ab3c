"""What turns the dual's minimum into the entropy and the likelihood of each ensemble."""

import sympy as sp

from multiedge_derive.functions.primitives import LogGamma

total = sp.Symbol("T", positive=True)


def binary_entropy(log_p_empty: sp.Expr) -> sp.Expr:
    """The entropy of whether a pair is occupied, from ln P(t = 0)."""
    from sympy.codegen.cfunctions import expm1

    p = -expm1(log_p_empty)
    entropy = -p * sp.log(p) - sp.exp(log_p_empty) * log_p_empty
    return sp.Piecewise((entropy, sp.And(log_p_empty < 0, log_p_empty > -745)), (0, True))


def log_labellings() -> sp.Expr:
    """ln T!, which the entropy of distinguishable events has beyond the dual."""
    return LogGamma(total + 1)


def log_p_exact_total() -> sp.Expr:
    """ln of the chance that independent Poisson pairs hold exactly their mean total.

    The canonical ensemble is the grand-canonical one given that total, so this is all that their entropies differ by.
    """
    return total * sp.log(total) - total - log_labellings()


def canonical_log_p_empty(mean: sp.Expr) -> sp.Expr:
    """ln P(t = 0) when each of T events picks the pair with probability mean / T."""
    from sympy.codegen.cfunctions import log1p

    return total * log1p(-sp.Min(mean / total, 1))
