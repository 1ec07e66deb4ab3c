"""A formula as a sum of terms, with one spelling for statistics that are equal at every count.

The formula is multiplied out. The statistics whose coefficients are multiples of the same data are then taken together,
as one function of t, and that is compared by its values with the plain statistics: thresholds, caps and the like.

A term with another count than t keeps the product of its counts whole, since what it mentions decides where it counts:
`occupied * (1 - reverse.occupied)` leaves self-loops out, which `occupied` would not. Each count's factor is respelt.
"""

from collections.abc import Iterable, Iterator
from functools import cache

import sympy as sp

from multiedge_derive.errors import DeclarationError
from multiedge_derive.language.parser import MAX_TERMS, WORDS, write
from multiedge_derive.language.periodic import without_periodic_switches
from multiedge_derive.language.smooth import expanded, factored, respelt
from multiedge_derive.language.statistics import (
    SWITCHES,
    Segment,
    Term,
    branch,
    check_sizes,
    in_order,
    is_straight,
    segments,
)
from multiedge_derive.language.symbols import (
    COUNTS,
    Indicator,
    counts_in,
    is_coupled,
    is_data,
    is_text,
    occupied,
    parameters_in,
    reverse_t,
    source,
    t,
    target,
)

MAX_LISTED_SPAN = 8  # a curve on a run up to this wide is compared count by count
MAX_COMBINED = 8  # statistics with switches; a sum of more is not taken together, which would be slow

Multiples = dict[sp.Expr, sp.Expr]  # a sum, as the coefficient of each statistic


def split_terms(expression: sp.Expr) -> tuple[Term, ...]:
    """Write an expression as a sum of terms, one for each statistic."""
    summands = sp.Add.make_args(without_periodic_switches(expression))
    single = _of_one_count(sp.Add(*(summand for summand in summands if not is_coupled(summand))))
    coupled = [term for summand in filter(is_coupled, summands) for term in _of_several_counts(summand)]
    plain = _collected([*single, *coupled])
    if not plain:
        raise DeclarationError("it is always zero, so it constrains nothing. Check the formula.")
    for statistic, coefficient in plain.items():
        if not statistic.has(*COUNTS):
            raise DeclarationError(
                f"the term '{write(statistic * coefficient)}' does not depend on the count. "
                "Multiply it by t or occupied."
            )
    return tuple(Term(statistic, plain[statistic]) for statistic in in_order(plain))


def _of_one_count(expression: sp.Expr) -> list[Term]:
    """The plain terms of an expression in t."""
    declared = _collected(_multiplied_out(expression))
    for statistic in declared:
        check_sizes(statistic)
    one_by_one = _collected(term for item in declared.items() for term in _each_plainest(Term(*item)))
    return [term for data, terms in _by_data(one_by_one).items() for term in _taken_together(terms, data)]


def _of_several_counts(summand: sp.Expr) -> list[Term]:
    """The terms of a product that has another count than t."""
    terms = []
    for term in _multiplied_out(summand, sums_of_counts=False):
        check_sizes(term.statistic)
        number, statistic = _plain_product(term.statistic).as_independent(*COUNTS, as_Add=False)
        lost_reverse = summand.has(reverse_t) and not statistic.has(reverse_t)
        no_loops = Indicator(sp.Ne(source, target)) if lost_reverse else sp.S.One
        terms.append(Term(statistic, number * no_loops * term.coefficient))
    return terms


def _plain_product(statistic: sp.Expr) -> sp.Expr:
    """A product with the factors of each single count taken together, in their plain spelling."""
    factors = sp.Mul.make_args(statistic)
    plain = [factor for factor in factors if len(counts_in(factor)) != 1]
    for count in COUNTS:
        function = sp.Mul(*(factor for factor in factors if counts_in(factor) == {count})).xreplace({count: t})
        multiples = _plainest(function, n_terms=1)
        if multiples is not None:
            function = sp.Add(*(number * shape for shape, number in multiples.items()))
        plain.append(respelt(function).xreplace({t: count}))
    return sp.Mul(*plain)


def _multiplied_out(expression: sp.Expr, sums_of_counts: bool = True) -> list[Term]:
    """Terms that add up to the expression. A statistic may come more than once.

    Without `sums_of_counts`, a sum that has no data in it is left whole.
    """
    if not expression.has(*COUNTS):
        return [Term(sp.S.One, expression)]
    has_data = any(is_data(symbol) or is_text(symbol) for symbol in expression.free_symbols)
    if expression.is_Add and (has_data or sums_of_counts):
        return [term for part in expression.args for term in _multiplied_out(part, sums_of_counts)]
    if expression.is_Mul:
        terms = [Term(sp.S.One, sp.S.One)]
        for factor in expression.args:
            terms = [
                Term(left.statistic * right.statistic, left.coefficient * right.coefficient)
                for right in _multiplied_out(factor, sums_of_counts)
                for left in terms
            ]
            if len(terms) > MAX_TERMS:
                raise DeclarationError(f"it multiplies out to more than {MAX_TERMS} terms. Split it up.")
        return terms
    if not has_data:
        return [Term(expression, sp.S.One)]
    raise DeclarationError(
        f"'{write(expression)}' has the count and data inside one function, so it cannot be summed once for all "
        "pairs. Write it as a function of t alone times a coefficient made of data." + _hint(expression)
    )


def names_beside_counts(expression: sp.Expr) -> set[str]:
    """The names that stand inside one function with a count, and could be parameters. As data they are refused."""
    if expression.is_Add or expression.is_Mul:
        return set().union(*map(names_beside_counts, expression.args))
    names = {symbol.name for symbol in expression.free_symbols} if expression.has(*COUNTS) else set()
    return {name for name in names if name.isidentifier() and name not in WORDS}


def _hint(expression: sp.Expr) -> str:
    names = names_beside_counts(expression) - {symbol.name for symbol in parameters_in(expression)}
    return f" If '{min(names)}' is one number for all pairs, declare it: --parameter {min(names)}." if names else ""


def _collected(terms: Iterable[Term]) -> Multiples:
    """The terms added up by statistic, without those that vanish."""
    sums: Multiples = {}
    for term in terms:
        sums[term.statistic] = sums.get(term.statistic, 0) + term.coefficient
    return {statistic: total for statistic, total in sums.items() if total != 0 and statistic != 0}


def _times(multiples: Multiples, coefficient: sp.Expr) -> list[Term]:
    return [Term(statistic, number * coefficient) for statistic, number in multiples.items()]


def _each_plainest(term: Term) -> list[Term]:
    """One term, with its statistic in the plain spelling."""
    plain = _plainest(term.statistic, n_terms=1)
    return [Term(respelt(term.statistic), term.coefficient)] if plain is None else _times(plain, term.coefficient)


def _number_and_data(coefficient: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    """A coefficient as a number times data, such that its multiples have the same data."""
    content, primitive = coefficient.as_content_primitive()
    number, data = primitive.as_independent(*primitive.free_symbols, as_Add=False)
    if primitive.is_number:
        number, data = primitive, sp.S.One
    return (-content * number, -data) if data.could_extract_minus_sign() else (content * number, data)


def _by_data(multiples: Multiples) -> dict[sp.Expr, list[Term]]:
    groups: dict[sp.Expr, list[Term]] = {}
    for statistic, coefficient in multiples.items():
        _, data = _number_and_data(coefficient)
        groups.setdefault(data, []).append(Term(statistic, coefficient))
    return groups


def _taken_together(terms: list[Term], data: sp.Expr) -> list[Term]:
    """Terms whose coefficients are multiples of `data`, or plainer ones with the same sum."""
    switching = [term for term in terms if term.statistic.has(*SWITCHES)]
    if len(terms) == 1 or len(switching) > MAX_COMBINED:
        return terms
    function = sp.Add(*(_number_and_data(term.coefficient)[0] * term.statistic for term in terms))
    plain = _plainest(function, len(terms))
    return terms if plain is None else _times(plain, data)


@cache
def _plainest(function: sp.Expr, n_terms: int) -> Multiples | None:
    """A function of t that was declared as `n_terms` terms, in plain statistics. None if it is to stay as it is."""
    if function in (t, occupied) or not function.has(t):
        return None
    if parameters_in(function):  # its values are open. With a constant in it, it is one statistic.
        return {function: sp.S.One} if sp.S.One in _collected(_multiplied_out(function)) else None
    pieces = segments((function,), 0, None)
    shape = _plain_shape([_tidied(piece) for piece in pieces])
    if shape is not None or len(pieces) > 1:
        return shape
    return _plain_curve(pieces[0].formulas[0], n_terms)


def _tidied(piece: Segment) -> Segment:
    """The segment with its formula as a line, if it is one in disguise."""
    (formula,) = piece.formulas
    line = formula if is_straight(formula) else expanded(formula)
    return Segment(piece.low, piece.high, (line if is_straight(line) else formula,))


def _plain_curve(formula: sp.Expr, n_terms: int) -> Multiples | None:
    """A smooth formula, multiplied out if that adds no term. With a constant in it, it is one statistic."""
    multiples = _collected(_multiplied_out(expanded(formula)))
    if sp.S.One not in multiples and len(multiples) <= n_terms:
        return multiples
    declared = _collected(_multiplied_out(respelt(formula)))
    if sp.S.One not in declared:
        return declared
    if is_straight(expanded(formula)):
        return {formula: sp.S.One} if n_terms == 1 else declared
    number, curve = min(factored(formula), respelt(formula), key=sp.count_ops).as_independent(t, as_Add=False)
    return {curve: number}


def _plain_shape(pieces: list[Segment]) -> Multiples | None:
    """The function as multiples of t and occupied, or as a multiple of one plain statistic with a threshold."""
    values = _telling_values(pieces)
    if values is None:
        return None
    slope = values[2] - values[1]
    step = values[1] - slope
    if all(value == slope * count + step * min(count, 1) for count, value in values.items()):
        return _collected([Term(t, slope), Term(occupied, step)])
    changes = [count for count in values if count - 1 in values and values[count] != values[count - 1]]
    if not changes:
        return None
    at, size = next((count, value) for count, value in values.items() if value != 0)
    for shape in _shapes(changes[0], changes[-1], rises_for_ever=pieces[-1].formulas[0].has(t)):
        height = _at(shape, at)
        if height != 0 and all(value * height == size * _at(shape, count) for count, value in values.items()):
            return {shape: size / height}
    return None


def _telling_values(pieces: list[Segment]) -> dict[int, sp.Expr] | None:
    """The values, by rising count, that fix a function made of lines and short curves. None for any other function.

    They are those at both ends of each line, so any other function with no further corner that has them is the same.
    """
    values = {}
    for piece in pieces:
        (formula,) = piece.formulas
        last = piece.low + MAX_LISTED_SPAN if piece.high is None else piece.high
        if not is_straight(formula) and (piece.high is None or last - piece.low > MAX_LISTED_SPAN):
            return None
        counts = range(piece.low, last + 1)
        for count in (*counts[:MAX_LISTED_SPAN], *counts[-2:]):
            values[count] = formula.xreplace({t: sp.Integer(count)})
    return values if all(value.is_real for value in values.values()) else None


def _shapes(first: int, last: int, rises_for_ever: bool) -> Iterator[sp.Expr]:
    """The plain statistics whose first and last change of value are at these counts."""
    if rises_for_ever:
        yield sp.Max(t - first + 1, 0)
    elif last == first:
        yield Indicator(t >= first)
        yield Indicator(sp.Eq(t, 0) if first == 1 else t < first)
    else:
        if last == first + 1:
            yield Indicator(sp.Eq(t, first))
            yield Indicator(sp.Ne(t, first))
        yield Indicator(t >= first) * Indicator(t < last)
        yield sp.Min(t, last)


def _at(statistic: sp.Expr, count: int) -> sp.Expr:
    return branch(statistic, count).xreplace({t: sp.Integer(count)})
