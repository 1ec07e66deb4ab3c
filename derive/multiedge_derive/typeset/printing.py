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
from multiedge_derive.theory.notation import Target, Word
from multiedge_derive.typeset.markup import Latex, MathML, Text, greek

_RELATIONS = {"==": "=", "!=": "≠", "<=": "≤", ">=": "≥"}
_FUNCTIONS = {"log": "ln", "Min": "min", "Max": "max", "Softplus": "softplus", "LogGeometric": "lgeom"}
_LETTERS = {"gamma": "Gamma", "uppergamma": "Gamma", "Expit": "sigma", "LogExpm1Exp": "Lambda", "polygamma": "psi"}


class Setter(Printer):
    def __init__(self, markup: Text) -> None:
        super().__init__()
        self.m = markup

    def joined(self, parts: Sequence[sp.Basic], sign: str = ",") -> str:
        return self.m.row(self.m.between(sign).join(map(self._print, parts)))

    def _tight(self, expression: sp.Expr) -> str:
        """As the base of a power."""
        simple = (expression.is_Atom and not expression.is_Number) or isinstance(expression, sp.Indexed | sp.Function)
        simple = simple and not (isinstance(expression, sp.exp | sp.log | sp.factorial))
        text = self._print(expression)
        return text if simple or (expression.is_Integer and expression >= 0) else self.m.fence(text)

    def _name(self, symbol: sp.Symbol, below: Sequence[str] = (), power: str = "") -> str:
        m = self.m
        if isinstance(symbol, Target):
            name = m.word(symbol.name)
            return m.scripts(f"C[{name}]", below) if m.flat else m.scripts(m.letter("C"), below, name)
        if isinstance(symbol, Word):
            return m.scripts(m.word(symbol.name), below, power)
        found = re.fullmatch(r"([A-Za-z]+?)(hat)?([0-9]*)(?:__([a-z]+))?(?:_(\w+))?", symbol.name)
        if not found:
            return m.scripts(m.word(symbol.name), below, power)
        head, hat, number, above, tag = found.groups()
        base = m.letter(head) if len(head) == 1 or greek(head) else m.word(head)
        base = m.hat(base) if hat else base
        if tag and tag.isdigit():
            return m.scripts(base, [m.number(tag)])
        if m.flat:
            return m.scripts(base + number + (f"_{tag}" if tag else ""), below, above or "")
        over = m.word(above) if above else m.fence(m.number(number)) if number else ""
        name = m.scripts(base, [m.word(tag)] if tag else below, over or power)
        return m.scripts(m.fence(name), above=power) if over and power else name

    def _print_Symbol(self, symbol: sp.Symbol) -> str:
        return self._name(symbol)

    def _print_Indexed(self, entry: sp.Indexed) -> str:
        return self._name(entry.base.label, [self._print(index) for index in entry.indices])

    def _print_Number(self, number: sp.Number) -> str:
        if number < 0:
            return self.m.row(self.m.sign("−"), self._print(-number))
        if number.is_Rational and number.q > 1:
            if number.q > 8 and 10**12 % number.q == 0 and number < 10**6:  # as it was typed
                return self.m.number(f"{float(number):.12f}".rstrip("0"))
            return self._print_Mul(number)
        return self.m.sign("∞") if number == sp.oo else self.m.number(str(number))

    def _print_Exp1(self, _: sp.Expr) -> str:
        return self.m.letter("e")

    def _print_Pi(self, _: sp.Expr) -> str:
        return self.m.letter("pi")

    def _print_Add(self, total: sp.Add) -> str:
        parts: list[str] = []
        for term in sorted(total.args, key=lambda term: (_is_negative(term), _size(term), sp.default_sort_key(term))):
            sign = "−" if _is_negative(term) else "+"
            parts.append(self.m.between(sign) if parts else self.m.sign(sign) if sign == "−" else "")
            parts.append(self._print(-term if sign == "−" else term))
        return self.m.row(*parts)

    def _print_Mul(self, product: sp.Expr) -> str:
        m, (number, factors) = self.m, product.as_coeff_mul()
        top, bottom = ([part] if part != 1 else [] for part in sp.fraction(abs(number)))
        for factor in sorted(factors, key=_place):
            below = factor.is_Pow and _is_negative(factor.exp)
            (bottom if below else top).append(sp.Pow(factor.base, -factor.exp) if below else factor)
        alone = not m.flat and bool(bottom)
        text = self._factors(top or [sp.S.One], alone)
        if bottom:
            under = self._factors(bottom, alone)
            wide = len(bottom) > 1 or isinstance(bottom[0], sp.Sum | sp.Product)
            text = m.fence(text) if m.flat and top and isinstance(top[-1], sp.Sum | sp.Product) else text
            text = m.fraction(text, m.fence(under) if m.flat and wide else under)
        return m.row(m.sign("−"), text) if number < 0 else text

    def _factors(self, factors: Sequence[sp.Expr], alone: bool) -> str:
        texts = []
        for place, factor in enumerate(factors, 1):
            open_ended = isinstance(factor, sp.Sum | sp.Product | sp.log) and place < len(factors)
            loose = open_ended or (factor.is_Add and not (alone and len(factors) == 1))
            texts.append(self.m.fence(self._print(factor)) if loose else self._print(factor))
        return self.m.product(texts)

    def _print_Pow(self, power: sp.Pow) -> str:
        if _is_negative(power.exp):
            return self._print_Mul(power)
        if power.exp == sp.S.Half:
            return self.m.root(self._print(power.base))
        base = power.base
        if isinstance(base, sp.Indexed) and not self.m.flat and not isinstance(base.base.label, Target):
            return self._name(base.base.label, [*map(self._print, base.indices)], self._print(power.exp))
        return self.m.scripts(self._tight(power.base), above=self._print(power.exp))

    def _print_exp(self, power: sp.exp) -> str:
        if self.m.flat or _size(power.exp) > 12 or power.exp.has(sp.Sum, sp.Pow):
            return self._call(self.m.word("exp"), power.args)
        return self.m.scripts(self.m.letter("e"), above=self._print(power.exp))

    def _print_log(self, log: sp.log) -> str:
        (inside,) = log.args
        if inside.is_Symbol or inside.is_Integer or isinstance(inside, sp.Indexed | sp.factorial | sp.Sum):
            return self.m.product([self.m.word("ln"), self._print(inside)])
        return self._call(self.m.word("ln"), log.args)

    def _call(self, head: str, arguments: Sequence[sp.Basic]) -> str:
        return self.m.row(head, self.m.fence(self.joined(arguments)))

    def _print_Function(self, call: sp.Expr) -> str:
        if isinstance(call, LogSeries):  # each has a class of its own
            return self._series(call)
        m, name = self.m, call.func.__name__
        head = m.letter(_LETTERS[name]) if name in _LETTERS else m.word(_FUNCTIONS.get(name, name))
        if isinstance(call, primitives.LogGeometric | primitives.LogExpm1Exp):
            return self._call(m.row(head, *[m.sign("′")] * call.member), call.inputs)
        return self._call(head, call.args)

    _print_Min = _print_Max = _print_Function

    def _print_ExpitRest(self, call: sp.Expr) -> str:
        return self._call(self.m.letter("sigma"), [-call.args[0]])

    def _series(self, call: LogSeries) -> str:
        m = self.m
        slopes = [m.scripts(m.sign("∂"), [m.number(str(k + 1))]) for k in call.orders]
        head = m.scripts(m.letter("Phi"), [m.number(str(call.series.low))])
        return self._call(m.row(*slopes, head), call.args)

    def _print_loggamma(self, call: sp.Expr) -> str:
        return self.m.product([self.m.word("ln"), self._call(self.m.letter("Gamma"), call.args)])

    _print_LogGamma = _print_loggamma

    def _print_LambertW(self, call: sp.Expr) -> str:
        return self._call(self.m.scripts(self.m.letter("W"), [self.m.number("0")]), call.args)

    def _print_besseli(self, call: sp.Expr) -> str:
        return self._call(self.m.scripts(self.m.letter("I"), [self._print(call.args[0])]), call.args[1:])

    def _print_factorial(self, call: sp.Expr) -> str:
        return self.m.row(self._tight(call.args[0]), self.m.sign("!"))

    def _print_binomial(self, call: sp.Expr) -> str:
        return self.m.stack(*map(self._print, call.args))

    def _print_Abs(self, call: sp.Expr) -> str:
        return self.m.fence(self._print(call.args[0]), "|", "|")

    def _print_Mean(self, call: sp.Expr) -> str:
        return self.m.fence(self._print(call.args[0]), "⟨", "⟩")

    def _print_Slope(self, call: sp.Expr) -> str:
        return self.m.fraction(*(self.m.row(self.m.sign("∂"), self._print(part)) for part in call.args))

    def _print_Indicator(self, call: sp.Expr) -> str:
        return self.m.fence(self._print(call.args[0]), "[", "]")

    def _print_KroneckerDelta(self, call: sp.Expr) -> str:
        return self.m.fence(self.joined(call.args[::-1], "="), "[", "]")

    def _print_Relational(self, relation: sp.Basic) -> str:
        return self.joined(relation.args, _RELATIONS.get(relation.rel_op, relation.rel_op))

    def _print_Sum(self, total: sp.Sum) -> str:
        m, sign = self.m, "Σ" if isinstance(total, sp.Sum) else "Π"
        indices = [limit[0] for limit in total.limits[::-1]]
        factors = sp.Mul.make_args(total.function)
        _, low, high = total.limits[0]
        if indices[0].is_positive:  # nodes or groups, whose range goes without saying
            tests = [f.args[0] for f in factors if isinstance(f, Indicator) and f.has(*indices) and sign == "Σ"]
            body = sp.Mul(*(f for f in factors if not (isinstance(f, Indicator) and f.args[0] in tests)))
            below, above = self._conditions(indices, tests), ""
        else:
            body, below, above = total.function, [self.joined([indices[0], low], "=")], self._print(high)
        loose = body.is_Add or _is_negative(body)
        return m.big(sign, below, above, m.fence(self._print(body)) if loose else self._print(body))

    _print_Product = _print_Sum

    def _conditions(self, indices: list[sp.Symbol], tests: list[sp.Basic]) -> list[str]:
        ranged = next((test for test in tests if set(indices) <= set(test.args) and not test.is_Equality), None)
        rest = sorted((test for test in tests if test != ranged), key=sp.default_sort_key)
        first = [] if ranged is None else [ranged if ranged.lhs == indices[0] else ranged.reversed]
        return self.m.under([*map(self._print, indices)], [*map(self._print, first + rest)], ranged is not None)

    def emptyPrinter(self, expression: object) -> str:
        return self.m.word(str(expression))


def _is_negative(term: sp.Expr) -> bool:
    return bool(term.as_coeff_Mul()[0] < 0)


def _size(expression: sp.Basic) -> int:
    if isinstance(expression, sp.Indexed):
        return 1 + len(expression.indices)
    return 1 + sum(map(_size, expression.args))


def _place(factor: sp.Expr) -> tuple:
    """Symbols, then indexed ones, then functions and brackets, and last what runs on to the right."""
    base = factor.base if factor.is_Pow else factor
    kinds = [
        sp.Number,
        sp.NumberSymbol,
        Indicator,
        sp.Symbol,
        sp.Indexed,
        sp.factorial,
        sp.binomial,
        sp.Function,
        sp.Add,
    ]
    rank = next((place for place, kind in enumerate(kinds) if isinstance(base, kind)), len(kinds))
    name = base.base.label if isinstance(base, sp.Indexed) else base
    # A multiplier comes before its target or coefficient; a before mu, as in the paper.
    late = (
        2
        if isinstance(name, Word)
        else int(name.is_Symbol and name.name != "a" and not greek(name.name.rstrip("0123456789")))
    )
    return isinstance(base, sp.Sum | sp.Product), isinstance(base, sp.log), rank, late, sp.default_sort_key(base)


TEXT, LATEX, MATHML = Setter(Text()), Setter(Latex()), Setter(MathML())


def latex(expression: sp.Basic) -> str:
    return str(LATEX.doprint(expression))
