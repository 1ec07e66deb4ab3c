"""Expressions as they would be written by hand: conditions under a sum, positive terms first, indices as subscripts.

sympy's own printers order terms and show sums differently in each format, so one printer serves all three markups.
"""

from collections.abc import Sequence

import sympy as sp

from multiedge_derive.functions import primitives
from multiedge_derive.language.symbols import Indicator
from multiedge_derive.laws.series import LogSeries
from multiedge_derive.typeset.atoms import MAX_RULED_DENOMINATOR, AtomSetter, decimal, has_index_above
from multiedge_derive.typeset.markup import Latex, MathML, Text
from multiedge_derive.typeset.names import Target, is_letter
from multiedge_derive.typeset.order import divides, is_negative, ordered_terms, runs_on, size, top_and_bottom

MAX_RAISED_SIZE = 12  # an exponent with more nodes than this is set as exp(...), on the line
MAX_RULED_SIZE = 45  # a denominator with more nodes follows a slash
MAX_UNBROKEN_SIZE = 55  # a bracket or a numerator with more nodes may not fit on one line

_RELATIONS = {"==": "=", "!=": "≠", "<=": "≤", ">=": "≥"}
_FUNCTIONS = {
    "log": "ln",
    "Min": "min",
    "Max": "max",
    "Softplus": "softplus",
    "LogGeometric": "lgeom",
    "LogLogarithmic": "llog",
    "sign": "sgn",
}
_LETTERS = {
    "gamma": "Gamma",
    "LargeGamma": "Gamma",
    "uppergamma": "Gamma",
    "lerchphi": "Phi",
    "Expit": "sigma",
    "LogExpm1Exp": "Lambda",
}
_INDEXED_FUNCTIONS = {"besseli": "I", "polylog": "Li", "TruncatedExp": "e"}  # the first argument is set as an index


class Setter(AtomSetter):
    """Sets expressions in one markup."""

    def _fenced(self, expression: sp.Basic, left: str = "(", right: str = ")") -> str:
        return self.markup.fence(self._print(expression), left, right, long=size(expression) > MAX_UNBROKEN_SIZE)

    def _counted(self, expression: sp.Basic) -> str:
        """An exponent, an index or an argument of a gamma function, in which a number comes last: t + 1."""
        return self._print_Add(expression, number_last=True) if expression.is_Add else self._print(expression)

    def _tight(self, expression: sp.Expr) -> str:
        """As the base of a power: in brackets, unless the exponent can only belong to the whole of it."""
        if expression.is_Number:
            bare = expression.is_Integer and expression >= 0
        elif isinstance(expression, sp.exp | sp.log | sp.factorial | sp.Mod) or has_index_above(expression):
            bare = False
        else:
            bare = expression.is_Atom or isinstance(expression, sp.Indexed | sp.Function)
        return self._print(expression) if bare else self._fenced(expression)

    # Arithmetic

    def _print_Add(self, total: sp.Add, number_last: bool = False) -> str:
        m = self.markup
        parts: list[str] = []
        for term in ordered_terms(total, number_last):
            negative = is_negative(term)
            if parts:
                parts.append(m.between("−" if negative else "+"))
            elif negative:
                parts.append(m.sign("−"))
            unsigned = -term if negative else term
            parts.append(self._fenced(unsigned) if unsigned.is_Add or _is_open(unsigned) else self._print(unsigned))
        return m.row(*parts)

    def _print_Mul(self, product: sp.Expr) -> str:
        m = self.markup
        number, factors = product.as_coeff_mul()
        is_long = number.is_Rational and number.q > MAX_RULED_DENOMINATOR
        if is_long and decimal(abs(number)) is not None:
            top, bottom = top_and_bottom(sp.S.One, [abs(number), *factors])
        elif is_long and decimal(1 / abs(number)) is not None:
            top, bottom = top_and_bottom(sp.S.One, factors)
            bottom.insert(0, 1 / abs(number))
        else:
            top, bottom = top_and_bottom(abs(number), factors)
        text = self._fraction(top, bottom) if bottom else self._factors(top)
        return m.row(m.sign("−"), text) if number < 0 else text

    def _fraction(self, top: Sequence[sp.Expr], bottom: Sequence[sp.Expr]) -> str:
        m = self.markup
        if not m.flat:
            under = self._factors(bottom, ruled=True)
            if sum(map(size, bottom)) > MAX_RULED_SIZE and not any(part.has(sp.Sum) for part in (*top, *bottom)):
                return m.row(self._factors(top), m.between("/"), m.fence(under, long=True))
            if sum(map(size, top)) > MAX_UNBROKEN_SIZE:  # a line can end in a product, but not above a rule
                return m.product([m.fraction(m.number("1"), under), self._factors(top)])
            return m.fraction(self._factors(top, ruled=True), under)
        over, under = self._factors(top), self._factors(bottom)
        if runs_on(top[-1]):
            over = m.fence(over)
        if len(bottom) > 1 or runs_on(bottom[0]):
            under = m.fence(under)
        return m.fraction(over, under)

    def _factors(self, factors: Sequence[sp.Expr], ruled: bool = False) -> str:
        """Factors side by side. `ruled` says that a fraction's rule bounds them, as brackets would."""
        texts = []
        for place, factor in enumerate(factors, 1):
            if factor.is_Add or _is_open(factor):
                needs_brackets = len(factors) > 1 or (factor.is_Add and not ruled)
            else:
                is_followed = place < len(factors)
                needs_brackets = is_followed and (runs_on(factor) or isinstance(factor, sp.log))
            texts.append(self._fenced(factor) if needs_brackets else self._print(factor))
        return self.markup.product(texts)

    def _print_Pow(self, power: sp.Pow) -> str:
        m = self.markup
        base = power.base
        if divides(power):
            return self._print_Mul(power)
        if power.exp == sp.S.Half:
            return m.root(self._print(base))
        exponent = self._raised(power.exp)
        has_room = isinstance(base, sp.Indexed) and not isinstance(base.base.label, Target)
        if has_room and not m.flat and not has_index_above(base):
            return self.with_indices(base, exponent)
        return m.scripts(self._tight(base), above=exponent)

    def _raised(self, exponent: sp.Expr) -> str:
        """A plain fraction is set on one line there."""
        m = self.markup
        if exponent.is_Rational and not exponent.is_Integer and decimal(exponent) is None:
            return m.row(m.number(str(exponent.p)), m.sign("/"), m.number(str(exponent.q)))
        return self._counted(exponent)

    # Functions

    def _call(self, head: str, arguments: Sequence[sp.Basic]) -> str:
        long = sum(map(size, arguments)) > MAX_UNBROKEN_SIZE
        return self.markup.row(head, self.markup.fence(self.joined(arguments), long=long))

    def _call_on_counts(self, head: str, *groups: Sequence[sp.Basic]) -> str:
        """A function of counts or parameters. Semicolons part the groups of arguments."""
        m = self.markup
        lists = [m.between(",").join(map(self._counted, group)) for group in groups]
        return m.row(head, m.fence(m.row(m.between(";").join(lists))))

    def _print_exp(self, power: sp.exp) -> str:
        m = self.markup
        if m.flat or size(power.exp) > MAX_RAISED_SIZE or power.exp.has(sp.Sum, sp.Pow):
            return self._call(m.word("exp"), power.args)
        return m.scripts(m.letter("e"), above=self._print(power.exp))

    def _print_log(self, log: sp.log) -> str:
        m = self.markup
        (inside,) = log.args
        is_closed = isinstance(inside, sp.Indexed | sp.factorial | sp.binomial | sp.gamma | sp.Sum)
        if inside.is_Symbol or inside.is_Integer or is_closed or type(inside).__name__ == "Mean":
            return m.product([m.word("ln"), self._print(inside)])
        return self._call(m.word("ln"), log.args)

    def _print_Function(self, call: sp.Expr) -> str:
        if isinstance(call, LogSeries):  # each has a class of its own
            return self._series(call)
        m = self.markup
        name = call.func.__name__
        if name in _INDEXED_FUNCTIONS:
            index, *arguments = call.args
            return self._call(m.scripts(self._head(_INDEXED_FUNCTIONS[name]), [self._counted(index)]), arguments)
        head = self._head(_LETTERS.get(name) or _FUNCTIONS.get(name, name))
        if name in _LETTERS and not isinstance(call, primitives.Primitive):
            return self._call_on_counts(head, call.args)
        if isinstance(call, primitives.LogGeometric | primitives.LogLogarithmic | primitives.LogExpm1Exp):
            primes = [m.sign("′")] * call.member  # one for each derivative
            return self._call(m.row(head, *primes), call.inputs)
        return self._call(head, call.args)

    _print_Min = _print_Max = _print_Function

    def _head(self, name: str) -> str:
        return self.markup.letter(name) if is_letter(name) else self.markup.word(name)

    def _print_hyper(self, call: sp.Expr) -> str:
        m = self.markup
        head = m.counted(m.number(str(len(call.ap))), m.letter("F"), m.number(str(len(call.bq))))
        return self._call_on_counts(head, call.ap, call.bq, [call.argument])

    def _print_polygamma(self, call: sp.Expr) -> str:
        m = self.markup
        order, argument = call.args
        return self._call_on_counts(m.row(m.letter("psi"), *[m.sign("′")] * int(order)), [argument])

    def _print_Mod(self, call: sp.Expr) -> str:
        dividend, divisor = call.args
        return self.markup.product([self._factors([dividend]), self.markup.word("mod"), self._print(divisor)])

    def _print_ExpitRest(self, call: sp.Expr) -> str:
        return self._call(self.markup.letter("sigma"), [-call.args[0]])

    def _series(self, call: LogSeries) -> str:
        """Φ with the series' first count as its index, after a ∂ for each argument that it is differentiated by."""
        m = self.markup
        slopes = [m.scripts(m.sign("∂"), [m.number(str(k + 1))]) for k in call.orders]
        head = m.scripts(m.letter("Phi"), [self._counted(sp.S(call.series.low))])
        return self._call(m.row(*slopes, head), call.args)

    def _print_loggamma(self, call: sp.Expr) -> str:
        m = self.markup
        return m.product([m.word("ln"), self._call_on_counts(m.letter("Gamma"), call.args)])

    _print_LogGamma = _print_loggamma

    def _print_LambertW(self, call: sp.Expr) -> str:
        m = self.markup
        return self._call(m.scripts(m.letter("W"), [m.number("0")]), call.args)

    def _print_factorial(self, call: sp.Expr) -> str:
        m = self.markup
        (count,) = call.args
        if count.is_Add and count.is_integer:
            return m.row(m.fence(self._counted(count)), m.sign("!"))
        return m.row(self._print(count) if isinstance(count, sp.Indexed) else self._tight(count), m.sign("!"))

    def _print_binomial(self, call: sp.Expr) -> str:
        return self.markup.stack(*map(self._counted, call.args))

    def _print_Abs(self, call: sp.Expr) -> str:
        return self._fenced(call.args[0], "|", "|")

    def _print_Mean(self, call: sp.Expr) -> str:
        return self._fenced(call.args[0], "⟨", "⟩")

    def _print_Slope(self, call: sp.Expr) -> str:
        m = self.markup
        sides = [(m.sign("∂"), self._print(part)) for part in call.args]
        top = m.product(sides[0]) if isinstance(call.args[0], sp.log) else m.row(*sides[0])
        bottom = m.product(sides[1]) if isinstance(call.args[1], sp.log) else m.row(*sides[1])
        return m.fraction(top, bottom)

    def _print_PowerCoefficient(self, call: sp.Expr) -> str:
        series, variable, power = call.args
        return self.markup.product([self._fenced(variable**power, "[", "]"), self._print(series)])

    # Conditions and sums

    def _print_Indicator(self, call: sp.Expr) -> str:
        return self._fenced(call.args[0], "[", "]")

    def _print_KroneckerDelta(self, call: sp.Expr) -> str:
        return self.markup.fence(self.joined(call.args[::-1], "="), "[", "]")

    def _print_Relational(self, relation: sp.Basic) -> str:
        return self.joined(relation.args, _RELATIONS.get(relation.rel_op, relation.rel_op))

    def _print_Sum(self, total: sp.Sum) -> str:
        return self._over(total, total.variables[::-1], total.function)  # sympy lists the innermost first

    def _over(self, total: sp.Sum, indices: list[sp.Symbol], body: sp.Expr) -> str:
        """The sum or the product over some of its indices."""
        is_sum = isinstance(total, sp.Sum)
        sign = "Σ" if is_sum else "Π"
        if len(indices) > 1 and indices[0].name.startswith("ell"):  # the layers have a sign of their own
            below = self._conditions(indices[:1], [])
            return self.markup.big(sign, below, "", self._over(total, indices[1:], body))
        if indices[0].is_positive:  # nodes or groups, whose range goes without saying
            factors = sp.Mul.make_args(body)
            conditions = [factor for factor in factors if is_sum and _restricts(factor, total.variables)]
            body = sp.Mul(*(factor for factor in factors if factor not in conditions))
            below = self._conditions(indices, [condition.args[0] for condition in conditions])
            above = ""
        else:
            _, low, high = total.limits[total.variables.index(indices[0])]
            below = [self.markup.row(self._print(indices[0]), self.markup.between("="), self._counted(low))]
            above = self._counted(high)
            if len(indices) > 1:  # and so has each count
                return self.markup.big(sign, below, above, self._over(total, indices[1:], body))
        text = self._fenced(body) if body.is_Add or is_negative(body) else self._print(body)
        return self.markup.big(sign, below, above, text)

    _print_Product = _print_Sum

    def _conditions(self, indices: list[sp.Symbol], tests: list[sp.Basic]) -> list[str]:
        """The lines under a sum. A test that gives the range, such as i < j, leads, with the first index first."""
        ranges = (test for test in tests if set(indices) <= set(test.args) and not test.is_Equality)
        ranged = next(ranges, None)
        ordered = sorted((test for test in tests if test != ranged), key=sp.default_sort_key)
        if ranged is not None:
            ordered.insert(0, ranged if ranged.lhs == indices[0] else ranged.reversed)
        names = [self._print(index) for index in indices]
        lines = [self._print(test) for test in ordered]
        return self.markup.under(names, lines, ranged is not None)


def _is_open(expression: sp.Expr) -> bool:
    """Whether it is written with an operator between two parts, and so needs brackets beside anything else."""
    return isinstance(expression, sp.Mod)


def _restricts(factor: sp.Expr, indices: Sequence[sp.Symbol]) -> bool:
    """Whether a factor is a condition on the indices of a sum."""
    return isinstance(factor, Indicator) and factor.has(*indices)


class _LetterFinder(Setter):
    """Sets only the theory's own letters, and those without a hat, so that a search of its text finds them."""

    class _Tagged(Text):
        def letter(self, name: str) -> str:
            return f"\0{name}\0"

        def accent(self, base: str, name: str) -> str:
            return ""

    def __init__(self) -> None:
        super().__init__(self._Tagged())

    def _print_ParameterSymbol(self, symbol: sp.Symbol) -> str:
        return ""

    def _print_exp(self, power: sp.exp) -> str:
        return self.markup.letter("e") + self._print(power.exp)


def letters_in(expressions: Sequence[sp.Basic]) -> set[str]:
    """The names of the letters that any markup sets for these, the parameters aside."""
    return set(_LetterFinder().joined(expressions).split("\0")[1::2])


TEXT = Setter(Text())
LATEX = Setter(Latex())
MATHML = Setter(MathML())
