"""The order in which a person writes the terms of a sum and the factors of a product."""

from collections.abc import Sequence

import sympy as sp

from multiedge_derive.language.symbols import Indicator, ParameterSymbol
from multiedge_derive.typeset.markup import greek
from multiedge_derive.typeset.names import LINEAR_LETTERS, OTHER_LETTERS, Marked, OfPair, Word, parts_of

_MULTIPLIERS = (*LINEAR_LETTERS, *OTHER_LETTERS)
_EARLY_LETTERS = ("a", "b", "c")  # the other rates come before mu, as in the paper
_MOMENTS = ("Mean", "Var", "Cov")
_FACTOR_ORDER = (
    sp.Number,
    sp.NumberSymbol,
    Indicator,
    sp.Symbol,
    sp.Indexed,
    sp.factorial,
    sp.binomial,
    sp.Function,
    sp.Add,
)


def runs_on(factor: sp.Expr) -> bool:
    """Whether a reader would take whatever follows this factor as a part of it."""
    return isinstance(factor, sp.Sum | sp.Product)


def is_negative(term: sp.Expr) -> bool:
    """Whether a term is written with a minus sign."""
    coefficient, _ = term.as_coeff_Mul()
    return bool(coefficient < 0)


def divides(factor: sp.Expr) -> bool:
    """Whether a factor is a power that is written below a fraction's rule. (1 - x)^-M is not."""
    if not factor.is_Pow or (factor.base.is_Add and not factor.exp.is_number):
        return False
    return all(map(is_negative, sp.Add.make_args(factor.exp)))


def size(expression: sp.Basic) -> int:
    """The number of nodes that a reader sees. A word counts by its length."""
    if isinstance(expression, sp.Indexed):
        return size(expression.base.label) + len(expression.indices)
    if isinstance(expression, Word):
        return 1 + len(expression.name) // 2
    if runs_on(expression):
        return 2 + size(expression.function)
    return 1 + sum(map(size, expression.args))


def ordered_terms(total: sp.Add, number_last: bool = False) -> list[sp.Expr]:
    """A polynomial by degree. Otherwise positive terms first, multipliers in their order, and short before long."""
    number_last = number_last or all(isinstance(symbol, ParameterSymbol | Marked) for symbol in total.free_symbols)
    terms = sorted(total.args, key=lambda term: (number_last and term.is_number, *_term_order(term)))
    variable = None if number_last else _main_variable(total)
    if variable is not None:
        rising = sorted(terms, key=lambda term: _degree(term, variable))
        falling = sorted(terms, key=lambda term: -_degree(term, variable))
        terms = next((order for order in (rising, falling) if not is_negative(order[0])), terms)
    lead = next((term for term in terms if not is_negative(term)), terms[0])
    return [lead, *(term for term in terms if term is not lead)]


def _main_variable(total: sp.Add) -> sp.Expr | None:
    """That in which a sum of three or more monomials has the highest degree. A pair's rate comes before a parameter."""
    powers = [factor.as_base_exp() for term in total.args for factor in sp.Mul.make_args(term) if not factor.is_number]
    if len(total.args) < 3 or not all(_is_variable(base) and power.is_Integer and power > 0 for base, power in powers):
        return None
    base, power = max(powers, key=lambda found: (not found[0].is_Symbol, found[1], sp.default_sort_key(found[0])))
    return base if power > 1 or (isinstance(base, sp.Indexed) and isinstance(base.base.label, OfPair)) else None


def _is_variable(base: sp.Expr) -> bool:
    return base.is_Symbol or isinstance(base, sp.Indexed | sp.LambertW)


def _degree(term: sp.Expr, variable: sp.Expr) -> int:
    return int(term.as_powers_dict().get(variable, 0))


def _term_order(term: sp.Expr) -> tuple:
    is_slope = any(type(factor).__name__ == "Slope" for factor in sp.Mul.make_args(term))
    return is_negative(term), is_slope, _multiplier_rank(term), size(term), sp.default_sort_key(term)


def _multiplier_rank(term: sp.Expr) -> tuple[int, int]:
    """The place of the multiplier that a term, or its summand, is a multiple of. A term without one comes first."""
    for factor in sp.Mul.make_args(term):
        if runs_on(factor):
            return _multiplier_rank(factor.function)
        name = factor.base.label if isinstance(factor, sp.Indexed) else factor
        parts = parts_of(name) if type(name) is sp.Symbol else None
        if parts is not None and parts.head in _MULTIPLIERS:
            return int(parts.number or 1), _MULTIPLIERS.index(parts.head)
    return 0, 0


def top_and_bottom(number: sp.Number, factors: Sequence[sp.Expr]) -> tuple[list[sp.Expr], list[sp.Expr]]:
    """The factors above and below a fraction's rule, in the order of writing. There is always one above."""
    numerator, denominator = sp.fraction(number)
    top = [] if numerator == 1 else [numerator]
    bottom = [] if denominator == 1 else [denominator]
    for factor in sorted(factors, key=_factor_order):
        if divides(factor):
            bottom.append(sp.Pow(factor.base, -factor.exp))
        else:
            top.append(factor)
    return top or [sp.S.One], bottom


def _factor_order(factor: sp.Expr) -> tuple:
    """Symbols, then indexed ones, then functions and brackets, and last what runs on to the right."""
    base = factor.base if factor.is_Pow else factor
    ranks = (place for place, kind in enumerate(_FACTOR_ORDER) if isinstance(base, kind))
    rank: float = next(ranks, len(_FACTOR_ORDER))
    if type(base).__name__ in _MOMENTS:
        rank -= 0.5
    elif base.is_Add and not base.has(sp.Function, sp.Sum):  # a polynomial goes before other functions
        rank = _FACTOR_ORDER.index(sp.Function) - 0.25
    name = base.base.label if isinstance(base, sp.Indexed) else base
    # A multiplier, which is Greek, comes before its target or coefficient.
    is_users = isinstance(name, Word)
    is_own = name.is_Symbol and not isinstance(name, Word | ParameterSymbol)
    is_late_letter = is_own and name.name not in _EARLY_LETTERS and not greek(name.name.rstrip("0123456789"))
    return runs_on(base), isinstance(base, sp.log), rank, is_users, is_late_letter, sp.default_sort_key(base)
