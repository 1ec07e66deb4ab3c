"""One spelling for equal smooth formulas in t. Every step is an identity wherever the formula has a real value."""

from collections.abc import Callable

import sympy as sp

from multiedge_derive.language.symbols import t

MAX_DEGREE = 24  # a formula of a higher degree is not multiplied out or factored
MAX_SHIFT = 12  # gamma functions whose arguments lie further apart are not merged


def is_small(formula: sp.Expr, most_degree: int = MAX_DEGREE) -> bool:
    """Whether sympy can multiply the formula out quickly."""
    return _degree(formula) <= most_degree


def _degree(formula: sp.Expr) -> int:
    """A bound on the degree, with each function of t taken as a variable."""
    if not formula.has(t):
        return 0
    degrees = [_degree(part) for part in formula.args]
    if formula.is_Mul:
        return sum(degrees)
    if formula.is_Pow and formula.exp.is_Rational:
        return degrees[0] * int(sp.ceiling(abs(formula.exp)))
    return max([1, *degrees])


def gamma_powers(function: sp.Expr) -> dict[sp.Expr, int]:
    """A factorial, gamma function or binomial as the product of Gamma(x) ** powers[x]. Empty for anything else."""
    if isinstance(function, sp.gamma):
        return {function.args[0]: 1}
    if isinstance(function, sp.factorial):
        return {function.args[0] + 1: 1}
    if not isinstance(function, sp.binomial):
        return {}
    n, k = function.args
    powers = {n + 1: 1}
    for x in (k + 1, n - k + 1):
        powers[x] = powers.get(x, 0) - 1
    return powers


def respelt(formula: sp.Expr) -> sp.Expr:
    """The formula with a factorial for Gamma of a whole number, and each binomial with its shorter lower index."""

    def as_factorial(x: sp.Expr) -> sp.Expr:
        return sp.factorial(x - 1) if x.is_integer else sp.gamma(x)

    def shorter(n: sp.Expr, k: sp.Expr) -> sp.Expr:
        if not n.is_nonnegative:  # the two indices then differ where Gamma has poles
            return sp.binomial(n, k)
        return sp.binomial(n, min(k, n - k, key=lambda index: (sp.count_ops(index), not index.has(t), str(index))))

    return formula.replace(sp.gamma, as_factorial).replace(sp.binomial, shorter)


def factored(formula: sp.Expr) -> sp.Expr:
    """The formula as a product, after gamma functions whose arguments differ by a whole number have met."""
    merged = _merge_gammas(formula)
    if not is_small(merged):
        return formula
    return respelt(_outside_functions(sp.factor, merged))


def expanded(formula: sp.Expr) -> sp.Expr:
    """The formula as a sum, with the logs of positive products split, so that equal terms cancel."""
    merged = _merge_gammas(formula)
    if not is_small(merged):
        return formula
    merged = merged.replace(sp.log, lambda argument: sp.expand_log(sp.log(factored(argument))))
    if merged.is_rational_function(t):
        merged = sp.cancel(merged)
    return respelt(_outside_functions(sp.expand, merged))


def _outside_functions(rewrite: Callable[[sp.Expr], sp.Expr], formula: sp.Expr) -> sp.Expr:
    """Rewrite with each function as a variable. sympy would multiply out its argument, or take 2**(99 t) apart."""
    opaque = formula.atoms(sp.Function) | {power for power in formula.atoms(sp.Pow) if not power.exp.is_Integer}
    names = {part: sp.Dummy() for part in sp.ordered(opaque)}
    return rewrite(formula.xreplace(names)).xreplace({name: part for part, name in names.items()})


def _merge_gammas(formula: sp.Expr) -> sp.Expr:
    """Write Gamma(x + n) as x (x + 1) ... Gamma(x), where x is t + 1, or is positive and in the formula too."""
    functions = [part for part in formula.atoms(sp.gamma, sp.factorial) if part.has(t)]
    arguments = {function: next(iter(gamma_powers(function))) for function in functions}
    merged = {}
    for function, x in arguments.items():
        shifts = [x - other for other in (*arguments.values(), t + 1) if other.is_positive]
        shift = max((n for n in shifts if n.is_Integer and 0 <= n <= MAX_SHIFT), default=0)
        merged[function] = sp.rf(x - shift, shift) * sp.gamma(x - shift)
    return respelt(formula.xreplace(merged))
