"""Expressions as they would be written by hand: conditions under a sum, positive terms first, indices as subscripts.

sympy's own printers order terms and show sums differently in each format, so one printer serves all three markups.
"""

import re
from collections.abc import Sequence

import sympy as sp
from sympy.printing.printer import Printer

from multiedge_derive.functions import primitives
from multiedge_derive.language.symbols import Indicator
from multiedge_derive.laws.series import LogSeries
from multiedge_derive.typeset.markup import Latex, MathML, Text, greek

# A number such as 2.35 is held as a fraction. These decide when it is shown as the decimal that was typed.
MAX_PLAIN_DENOMINATOR = 8  # halves to eighths stay fractions
DECIMAL_PLACES = 12
DECIMALS_BELOW = 10**6

MAX_RAISED_SIZE = 12  # an exponent with more nodes than this is set as exp(...), on the line

_RELATIONS = {"==": "=", "!=": "≠", "<=": "≤", ">=": "≥"}
_FUNCTIONS = {"log": "ln", "Min": "min", "Max": "max", "Softplus": "softplus", "LogGeometric": "lgeom"}
_LETTERS = {"gamma": "Gamma", "uppergamma": "Gamma", "Expit": "sigma", "LogExpm1Exp": "Lambda", "polygamma": "psi"}

# The name of one of the theory's symbols says how to set it: phat, theta2, s__out, S_bin, x_1.
_SYMBOL_NAME = re.compile(
    r"(?P<head>[A-Za-z]+?)(?P<hat>hat)?(?P<number>[0-9]*)(?:__(?P<above>[a-z]+))?(?:_(?P<tag>\w+))?"
)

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


class Word(sp.Symbol):
    """A user's name. It never equals a symbol of the theory, and is only ever printed as text."""

    def _latex(self, printer: Printer) -> str:
        """Keeps the name as text in sympy's own LaTeX too."""
        return latex(self)


class Target(Word):
    """The target of a constraint that has no letter of its own. It is set as C, marked with the constraint's name."""


class Setter(Printer):
    """Sets expressions in one markup. sympy calls the method `_print_X` for an expression of the class X."""

    def __init__(self, markup: Text) -> None:
        super().__init__()
        self.markup = markup

    def joined(self, parts: Sequence[sp.Basic], sign: str = ",") -> str:
        """The parts with a sign between each two."""
        return self.markup.row(self.markup.between(sign).join(map(self._print, parts)))

    def emptyPrinter(self, expression: object) -> str:
        """Whatever has no method here is shown as text."""
        return self.markup.word(str(expression))

    def _fenced(self, expression: sp.Basic, left: str = "(", right: str = ")") -> str:
        return self.markup.fence(self._print(expression), left, right)

    def _tight(self, expression: sp.Expr) -> str:
        """As the base of a power: in brackets, unless the exponent can only belong to the whole of it."""
        if expression.is_Number:
            bare = expression.is_Integer and expression >= 0
        elif isinstance(expression, sp.exp | sp.log | sp.factorial):
            bare = False
        else:
            bare = expression.is_Atom or isinstance(expression, sp.Indexed | sp.Function)
        return self._print(expression) if bare else self._fenced(expression)

    # Names and numbers

    def _name(self, symbol: sp.Symbol, below: Sequence[str] = (), power: str = "") -> str:
        """A symbol with its indices. A two-dimensional markup may put a power above them."""
        m = self.markup
        if isinstance(symbol, Target):
            name = m.word(symbol.name)
            if m.flat:
                return m.scripts(f"C[{name}]", below)
            return m.scripts(m.letter("C"), below, name)
        parts = _SYMBOL_NAME.fullmatch(symbol.name)
        if isinstance(symbol, Word) or parts is None:
            return m.scripts(m.word(symbol.name), below, power)
        return self._decorated(parts, below, power)

    def _decorated(self, parts: re.Match[str], below: Sequence[str], power: str) -> str:
        """One of the theory's own symbols, from the parts of its name."""
        m = self.markup
        head, hat, number, above, tag = parts.groups(default="")
        base = m.letter(head) if len(head) == 1 or greek(head) else m.word(head)
        if hat:
            base = m.hat(base)
        if tag.isdigit():
            return m.scripts(base, [m.number(tag)])
        if m.flat:
            suffix = f"_{tag}" if tag else ""
            return m.scripts(base + number + suffix, below, above)
        under = [m.word(tag)] if tag else below
        if not above and not number:
            return m.scripts(base, under, power)
        over = m.word(above) if above else m.fence(m.number(number))
        name = m.scripts(base, under, over)
        return m.scripts(m.fence(name), above=power) if power else name

    def _print_Symbol(self, symbol: sp.Symbol) -> str:
        return self._name(symbol)

    def _print_Indexed(self, entry: sp.Indexed, power: str = "") -> str:
        indices = [self._print(index) for index in entry.indices]
        return self._name(entry.base.label, indices, power)

    def _print_Number(self, number: sp.Number) -> str:
        m = self.markup
        if number < 0:
            return m.row(m.sign("−"), self._print(-number))
        if number == sp.oo:
            return m.sign("∞")
        if not number.is_Rational or number.is_Integer:
            return m.number(str(number))
        terminates = 10**DECIMAL_PLACES % number.q == 0
        if terminates and number.q > MAX_PLAIN_DENOMINATOR and number < DECIMALS_BELOW:
            return m.number(f"{float(number):.{DECIMAL_PLACES}f}".rstrip("0"))
        return self._print_Mul(number)

    def _print_Exp1(self, _: sp.Expr) -> str:
        return self.markup.letter("e")

    def _print_Pi(self, _: sp.Expr) -> str:
        return self.markup.letter("pi")

    # Arithmetic

    def _print_Add(self, total: sp.Add) -> str:
        m = self.markup
        parts: list[str] = []
        for term in sorted(total.args, key=_term_order):
            negative = _is_negative(term)
            if parts:
                parts.append(m.between("−" if negative else "+"))
            elif negative:
                parts.append(m.sign("−"))
            parts.append(self._print(-term if negative else term))
        return m.row(*parts)

    def _print_Mul(self, product: sp.Expr) -> str:
        m = self.markup
        number, factors = product.as_coeff_mul()
        top, bottom = _top_and_bottom(abs(number), factors)
        text = self._fraction(top, bottom) if bottom else self._factors(top)
        return m.row(m.sign("−"), text) if number < 0 else text

    def _fraction(self, top: Sequence[sp.Expr], bottom: Sequence[sp.Expr]) -> str:
        m = self.markup
        if not m.flat:
            return m.fraction(self._factors(top, ruled=True), self._factors(bottom, ruled=True))
        over, under = self._factors(top), self._factors(bottom)
        if _runs_on(top[-1]):
            over = m.fence(over)
        if len(bottom) > 1 or _runs_on(bottom[0]):
            under = m.fence(under)
        return m.fraction(over, under)

    def _factors(self, factors: Sequence[sp.Expr], ruled: bool = False) -> str:
        """Factors side by side. `ruled` says that a fraction's rule bounds them, as brackets would."""
        texts = []
        for place, factor in enumerate(factors, 1):
            if factor.is_Add:
                needs_brackets = not (ruled and len(factors) == 1)
            else:
                is_followed = place < len(factors)
                needs_brackets = is_followed and (_runs_on(factor) or isinstance(factor, sp.log))
            texts.append(self._fenced(factor) if needs_brackets else self._print(factor))
        return self.markup.product(texts)

    def _print_Pow(self, power: sp.Pow) -> str:
        m = self.markup
        base = power.base
        if _is_negative(power.exp):
            return self._print_Mul(power)
        if power.exp == sp.S.Half:
            return m.root(self._print(base))
        exponent = self._print(power.exp)
        if isinstance(base, sp.Indexed) and not m.flat and not isinstance(base.base.label, Target):
            return self._print_Indexed(base, exponent)
        return m.scripts(self._tight(base), above=exponent)

    # Functions

    def _call(self, head: str, arguments: Sequence[sp.Basic]) -> str:
        return self.markup.row(head, self.markup.fence(self.joined(arguments)))

    def _print_exp(self, power: sp.exp) -> str:
        m = self.markup
        if m.flat or _size(power.exp) > MAX_RAISED_SIZE or power.exp.has(sp.Sum, sp.Pow):
            return self._call(m.word("exp"), power.args)
        return m.scripts(m.letter("e"), above=self._print(power.exp))

    def _print_log(self, log: sp.log) -> str:
        m = self.markup
        (inside,) = log.args
        if inside.is_Symbol or inside.is_Integer or isinstance(inside, sp.Indexed | sp.factorial | sp.Sum):
            return m.product([m.word("ln"), self._print(inside)])
        return self._call(m.word("ln"), log.args)

    def _print_Function(self, call: sp.Expr) -> str:
        if isinstance(call, LogSeries):  # each has a class of its own
            return self._series(call)
        m = self.markup
        name = call.func.__name__
        head = m.letter(_LETTERS[name]) if name in _LETTERS else m.word(_FUNCTIONS.get(name, name))
        if isinstance(call, primitives.LogGeometric | primitives.LogExpm1Exp):
            primes = [m.sign("′")] * call.member  # one for each derivative
            return self._call(m.row(head, *primes), call.inputs)
        return self._call(head, call.args)

    _print_Min = _print_Max = _print_Function

    def _print_ExpitRest(self, call: sp.Expr) -> str:
        return self._call(self.markup.letter("sigma"), [-call.args[0]])

    def _series(self, call: LogSeries) -> str:
        """Φ with the series' first count as its index, after a ∂ for each argument that it is differentiated by."""
        m = self.markup
        slopes = [m.scripts(m.sign("∂"), [m.number(str(k + 1))]) for k in call.orders]
        head = m.scripts(m.letter("Phi"), [m.number(str(call.series.low))])
        return self._call(m.row(*slopes, head), call.args)

    def _print_loggamma(self, call: sp.Expr) -> str:
        m = self.markup
        return m.product([m.word("ln"), self._call(m.letter("Gamma"), call.args)])

    _print_LogGamma = _print_loggamma

    def _print_LambertW(self, call: sp.Expr) -> str:
        m = self.markup
        return self._call(m.scripts(m.letter("W"), [m.number("0")]), call.args)

    def _print_besseli(self, call: sp.Expr) -> str:
        m = self.markup
        order, argument = call.args
        return self._call(m.scripts(m.letter("I"), [self._print(order)]), [argument])

    def _print_factorial(self, call: sp.Expr) -> str:
        return self.markup.row(self._tight(call.args[0]), self.markup.sign("!"))

    def _print_binomial(self, call: sp.Expr) -> str:
        return self.markup.stack(*map(self._print, call.args))

    def _print_Abs(self, call: sp.Expr) -> str:
        return self._fenced(call.args[0], "|", "|")

    def _print_Mean(self, call: sp.Expr) -> str:
        return self._fenced(call.args[0], "⟨", "⟩")

    def _print_Slope(self, call: sp.Expr) -> str:
        m = self.markup
        top, bottom = (m.row(m.sign("∂"), self._print(part)) for part in call.args)
        return m.fraction(top, bottom)

    # Conditions and sums

    def _print_Indicator(self, call: sp.Expr) -> str:
        return self._fenced(call.args[0], "[", "]")

    def _print_KroneckerDelta(self, call: sp.Expr) -> str:
        return self.markup.fence(self.joined(call.args[::-1], "="), "[", "]")

    def _print_Relational(self, relation: sp.Basic) -> str:
        return self.joined(relation.args, _RELATIONS.get(relation.rel_op, relation.rel_op))

    def _print_Sum(self, total: sp.Sum) -> str:
        is_sum = isinstance(total, sp.Sum)
        indices = total.variables[::-1]  # sympy lists the innermost first
        body = total.function
        if indices[0].is_positive:  # nodes or groups, whose range goes without saying
            factors = sp.Mul.make_args(body)
            conditions = [factor for factor in factors if is_sum and _restricts(factor, indices)]
            body = sp.Mul(*(factor for factor in factors if factor not in conditions))
            below = self._conditions(indices, [condition.args[0] for condition in conditions])
            above = ""
        else:
            _, low, high = total.limits[0]
            below = [self.joined([indices[0], low], "=")]
            above = self._print(high)
        text = self._fenced(body) if body.is_Add or _is_negative(body) else self._print(body)
        return self.markup.big("Σ" if is_sum else "Π", below, above, text)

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


def _restricts(factor: sp.Expr, indices: Sequence[sp.Symbol]) -> bool:
    """Whether a factor is a condition on the indices of a sum."""
    return isinstance(factor, Indicator) and factor.has(*indices)


def _runs_on(factor: sp.Expr) -> bool:
    """Whether a reader would take whatever follows this factor as a part of it."""
    return isinstance(factor, sp.Sum | sp.Product)


def _is_negative(term: sp.Expr) -> bool:
    """Whether a term is written with a minus sign."""
    coefficient, _ = term.as_coeff_Mul()
    return bool(coefficient < 0)


def _size(expression: sp.Basic) -> int:
    """The number of nodes that a reader sees."""
    if isinstance(expression, sp.Indexed):
        return 1 + len(expression.indices)
    return 1 + sum(map(_size, expression.args))


def _top_and_bottom(number: sp.Number, factors: Sequence[sp.Expr]) -> tuple[list[sp.Expr], list[sp.Expr]]:
    """The factors above and below a fraction's rule, in the order of writing. There is always one above."""
    numerator, denominator = sp.fraction(number)
    top = [] if numerator == 1 else [numerator]
    bottom = [] if denominator == 1 else [denominator]
    for factor in sorted(factors, key=_factor_order):
        if factor.is_Pow and _is_negative(factor.exp):
            bottom.append(sp.Pow(factor.base, -factor.exp))
        else:
            top.append(factor)
    return top or [sp.S.One], bottom


def _term_order(term: sp.Expr) -> tuple:
    """Positive terms first, and short ones before long ones."""
    return _is_negative(term), _size(term), sp.default_sort_key(term)


def _factor_order(factor: sp.Expr) -> tuple:
    """Symbols, then indexed ones, then functions and brackets, and last what runs on to the right."""
    base = factor.base if factor.is_Pow else factor
    ranks = (place for place, kind in enumerate(_FACTOR_ORDER) if isinstance(base, kind))
    rank = next(ranks, len(_FACTOR_ORDER))
    name = base.base.label if isinstance(base, sp.Indexed) else base
    # A multiplier, which is Greek, comes before its target or coefficient; a before mu, as in the paper.
    is_users = isinstance(name, Word)
    is_late_letter = not is_users and name.is_Symbol and name.name != "a" and not greek(name.name.rstrip("0123456789"))
    return _runs_on(base), isinstance(base, sp.log), rank, is_users, is_late_letter, sp.default_sort_key(base)


TEXT = Setter(Text())
LATEX = Setter(Latex())
MATHML = Setter(MathML())


def latex(expression: sp.Basic) -> str:
    return str(LATEX.doprint(expression))
