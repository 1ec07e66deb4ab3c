"""Closed forms, differentiated and arranged as they would be by hand: no power is multiplied out or split up."""

from collections.abc import Sequence

import sympy as sp

from multiedge_derive.language.smooth import gamma_powers
from multiedge_derive.language.symbols import t
from multiedge_derive.laws.law import rate

MAX_WRITTEN_TERMS = 4  # so many terms are clearer than their closed form
MAX_WRITTEN_GAMMA = 16  # Gamma of a larger number is left as that
MAX_LISTED_DEGREE = 20  # a truncated exponential unfolds into its terms up to this one


class TruncatedExp(sp.Function):
    """e_n(x), the sum of x^t / t! from t = 0 to n. It is 0 for a negative n."""

    @classmethod
    def eval(cls, last: sp.Expr, x: sp.Expr) -> sp.Expr | None:
        return sp.Integer(bool(last == 0)) if last.is_Integer and last <= 0 else None

    def fdiff(self, argindex: int = 2) -> sp.Expr:
        last, x = self.args
        return TruncatedExp(last - 1, x) if argindex == 2 else super().fdiff(argindex)

    def unfolded(self) -> sp.Expr:
        last, x = self.args
        if last.is_Integer and last <= MAX_LISTED_DEGREE:
            return sp.Add(*(x**n / sp.factorial(n) for n in range(last + 1)))
        return sp.exp(x) * sp.uppergamma(last + 1, x) / sp.gamma(last + 1)

    def _eval_evalf(self, prec: int) -> sp.Expr | None:
        return self.unfolded()._eval_evalf(prec)


class LargeGamma(sp.Function):
    """Gamma of a large number, which sympy would write out in all its digits."""

    is_positive = True

    def unfolded(self) -> sp.Expr:
        return sp.gamma(self.args[0])

    def _eval_evalf(self, prec: int) -> sp.Expr | None:
        return self.unfolded()._eval_evalf(prec)


def value_at(weight: sp.Expr, count: int | sp.Expr) -> sp.Expr:
    """A weight at one count."""
    kept = {}
    for function in weight.atoms(sp.gamma, sp.factorial):
        (argument,) = gamma_powers(function)
        at_count = argument.subs(t, count)
        if at_count.is_number and at_count > MAX_WRITTEN_GAMMA:
            kept[function] = LargeGamma(at_count)
    return weight.xreplace(kept).subs(t, count)


def with_polynomial(closed: sp.Expr, polynomial: sp.Expr, x: sp.Symbol = rate) -> sp.Expr:
    """The same series with each term multiplied by a polynomial in t, for which x d/dx stands."""
    if not polynomial.has(t):
        return polynomial * closed
    total = sp.S.Zero
    for coefficient in sp.Poly(polynomial, t).all_coeffs():  # Horner's rule
        total = gathered(x * total.diff(x) + coefficient * closed, [x])
    return total


def gathered(expression: sp.Expr, variables: Sequence[sp.Symbol]) -> sp.Expr:
    """Each function or high power of the variables once, with a factored coefficient."""
    hidden, stand_ins = _with_stand_ins(expression, variables)
    coefficients: dict[sp.Expr, sp.Expr] = {}
    for term in _terms(hidden, list(stand_ins)):
        coefficient, kernel = term.as_independent(*stand_ins, as_Add=False) if stand_ins else (term, sp.S.One)
        coefficients[kernel] = coefficients.get(kernel, sp.S.Zero) + coefficient
    terms = [upright(_factored(coefficient)) * kernel for kernel, coefficient in coefficients.items()]
    return sp.Add(*(_joined(term.xreplace(stand_ins)) for term in terms))


def as_product(expression: sp.Expr, variables: Sequence[sp.Symbol]) -> sp.Expr:
    """Factored, with each function or high power of the variables kept whole."""
    hidden, stand_ins = _with_stand_ins(expression, variables)
    return _joined(upright(_factored(hidden)).xreplace(stand_ins))


def _factored(coefficient: sp.Expr) -> sp.Expr:
    """Factored, with the rest of its functions and symbolic powers kept whole."""
    opaque = {part for part in coefficient.atoms(sp.Function, sp.Pow) if not (part.is_Pow and part.exp.is_Integer)}
    dummies = {part: sp.Dummy() for part in sorted(opaque, key=sp.default_sort_key)}
    return sp.factor(coefficient.xreplace(dummies)).xreplace({dummy: part for part, dummy in dummies.items()})


def _terms(expression: sp.Expr, kernels: list[sp.Dummy]) -> list[sp.Expr]:
    """The expression as terms with no kernel inside a sum. Other brackets stay shut."""
    if expression.is_Add:
        return [term for part in expression.args for term in _terms(part, kernels)]
    for factor in sp.Mul.make_args(expression):
        if factor.is_Add and factor.has(*kernels):
            rest = sp.Mul(*(other for other in expression.args if other is not factor))
            return [term for part in factor.args for term in _terms(part * rest, kernels)]
    return [expression]


def _with_stand_ins(expression: sp.Expr, variables: Sequence[sp.Symbol]) -> tuple[sp.Expr, dict[sp.Dummy, sp.Expr]]:
    """The expression with a symbol for each function and high power, and what the symbols stand for.

    Powers of one base whose exponents differ by a whole number share a symbol. Lambert's W is left in the
    coefficients, since its derivative is rational in it.
    """
    symbols: dict[sp.Expr, sp.Dummy] = {}
    replaced = {}
    for part in sorted(expression.atoms(sp.Function, sp.Pow), key=sp.default_sort_key):
        if not part.has(*variables) or isinstance(part, sp.LambertW):
            continue
        if not part.is_Pow:
            replaced[part] = symbols.setdefault(part, sp.Dummy())
        elif _is_high(part):
            alike = (other for other in symbols if other.is_Pow and other.base == part.base)
            first = next((other for other in alike if _is_near(part.exp - other.exp)), part)
            replaced[part] = symbols.setdefault(first, sp.Dummy()) * part.base ** sp.expand(part.exp - first.exp)
    return expression.xreplace(replaced), {symbol: part for part, symbol in symbols.items()}


def _is_near(difference: sp.Expr) -> bool:
    whole = sp.expand(difference)
    return bool(whole.is_Integer and abs(whole) <= MAX_LISTED_DEGREE)


def _is_high(power: sp.Pow) -> bool:
    """Not to be multiplied out. That includes the x^n of a finite geometric sum, which 1 - x would divide."""
    return not _is_near(power.exp) or bool(power.base.is_Symbol and power.exp > MAX_WRITTEN_TERMS)


def _joined(product: sp.Expr) -> sp.Expr:
    """A product with one power of each base. A base that `factor` has negated or rescaled is matched up again."""
    coefficient = sp.S.One
    exponents: dict[sp.Expr, sp.Expr] = {}
    factors = sorted(sp.Mul.make_args(product), key=lambda factor: not (factor.is_Pow and _is_high(factor)))
    for factor in factors:
        base, exponent = (factor.base, factor.exp) if factor.is_Pow else (factor, sp.S.One)
        if base.is_Add and exponent.is_Integer:
            for other in exponents:
                if other.is_Add and (multiple := sp.factor_terms(base) / sp.factor_terms(other)).is_Rational:
                    base, coefficient = other, coefficient * multiple**exponent
                    break
        exponents[base] = exponents.get(base, sp.S.Zero) + exponent
    return sp.Mul(coefficient, *(base**exponent for base, exponent in exponents.items()))


def upright(expression: sp.Expr) -> sp.Expr:
    """1 - x for x - 1 in a denominator or under a minus sign, as it would be written by hand."""
    coefficient, product = expression.as_coeff_Mul()
    factors = []
    for factor in sp.Mul.make_args(product):
        base, power = factor.as_base_exp()
        if base.is_Add and power.is_Integer:
            absorbs_minus = coefficient < 0 and power.is_odd
            is_backwards = (absorbs_minus or power < 0) and _subtracts_a_number(base)
            if is_backwards or (absorbs_minus and _mostly_subtracts(base)):
                base = -base
                coefficient *= (-1) ** power
        factors.append(base**power)
    return sp.Mul(coefficient, *factors)


def _mostly_subtracts(total: sp.Add) -> bool:
    return 2 * sum(term.could_extract_minus_sign() for term in total.args) >= len(total.args)


def _subtracts_a_number(base: sp.Expr) -> bool:
    """Whether this is a polynomial like x - 1."""
    return bool(base.is_Add and base.as_coeff_Add()[0] < 0 and base.is_polynomial())
