"""The ratio of a weight's successive terms, in one form for all its spellings."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache

import sympy as sp

from multiedge_derive.functions.growth import MAX_GAMMA_STEP
from multiedge_derive.language.smooth import gamma_powers, is_small
from multiedge_derive.language.symbols import t

Powers = Mapping[sp.Expr, sp.Expr]


@dataclass(frozen=True)
class TermRatio:
    """weight(t + 1) / weight(t), for a weight C scale^t, times gamma functions, times towers.

    The weight has Gamma(t + a)^e for each a: e in `steps`, and (t + a)^(n t) for each a: n in `towers`.
    A power (t + a)^s is Gamma(t + a + 1)^s / Gamma(t + a)^s.
    """

    scale: sp.Expr
    steps: Powers
    towers: Powers

    def shifted(self, start: sp.Expr) -> "TermRatio":
        """The ratio of weight(start + t)."""
        builder = _RatioBuilder()
        for a, power in self.steps.items():
            builder.steps[a + start] += power
        for a, height in self.towers.items():
            builder.add_line(a + start, height * (t + start))
        return builder.ratio(self.scale)

    def times_factorial(self) -> "TermRatio":
        """The ratio of t! weight(t)."""
        steps = {**self.steps, sp.S.One: self.steps.get(sp.S.One, sp.S.Zero) + 1}
        return TermRatio(self.scale, _without_zeros(steps), self.towers)

    def power_law(self) -> tuple[sp.Expr, sp.Expr] | None:
        """(a, s), if the gamma functions make 1 / (t + a)^s."""
        if len(self.steps) == 2:
            for a, power in self.steps.items():
                if self.steps.get(a + 1) == -power:
                    return a, power
        return None

    def abel(self) -> tuple[sp.Expr, sp.Expr] | None:
        """(a, d), if the weight is (t + a)^(t + d) / t!."""
        if list(self.towers.values()) != [1]:
            return None
        (a,) = self.towers
        rest = self.times_factorial()
        if not rest.steps:
            return a, sp.S.Zero
        power_law = rest.power_law()
        return (a, -power_law[1]) if power_law is not None and power_law[0] == a else None

    def hypergeometric(self) -> tuple[list[sp.Expr], list[sp.Expr]] | None:
        """The upper and the lower parameters, if the series is a pFq."""
        steps = self.times_factorial().steps
        if self.towers or not all(power.is_Integer for power in steps.values()):
            return None
        ordered = sorted(steps, key=sp.default_sort_key)
        return [a for a in ordered for _ in range(steps[a])], [a for a in ordered for _ in range(-steps[a])]

    def is_regular(self, low: int, high: int) -> bool:
        """Whether it leads from each count from `low` on to the next, up to `high`, with no zero or pole."""
        return not any(a.is_Integer and low <= -a < high for a in (*self.steps, *self.towers))


class _NoRatioError(Exception):
    """The weight has a factor of another kind."""


class _RatioBuilder:
    """Gathers a ratio, factor by factor."""

    def __init__(self) -> None:
        self.scale = sp.S.One
        self.steps: defaultdict[sp.Expr, sp.Expr] = defaultdict(lambda: sp.S.Zero)
        self.towers: defaultdict[sp.Expr, sp.Expr] = defaultdict(lambda: sp.S.Zero)

    def ratio(self, scale: sp.Expr = sp.S.One) -> TermRatio:
        return TermRatio(sp.powsimp(scale * self.scale), _without_zeros(self.steps), _without_zeros(self.towers))

    def add(self, factor: sp.Expr, power: sp.Expr) -> None:
        """Multiply the weight by factor^power."""
        if not factor.has(t):
            self.scale *= factor ** _slope(power)
        elif factor.is_Mul:
            for part in factor.args:
                self.add(part, power)
        elif factor.is_Pow or isinstance(factor, sp.exp):
            inner, exponent = factor.as_base_exp()
            self.add(inner, power * exponent)
        elif gamma_powers(factor):
            for argument, times in gamma_powers(factor).items():
                self._add_gamma(sp.expand(argument), power * times)
        else:
            self._add_polynomial(factor, power)

    def add_line(self, a: sp.Expr, power: sp.Expr) -> None:
        """Multiply the weight by (t + a)^power."""
        self.towers[a] += _slope(power)
        self.steps[a + 1] += power.subs(t, 0)
        self.steps[a] -= power.subs(t, 0)

    def _add_polynomial(self, factor: sp.Expr, power: sp.Expr) -> None:
        if not (factor.is_polynomial(t) and is_small(factor)):
            raise _NoRatioError
        for part, times in sp.factor_list(factor, t)[1]:
            self.add_line(sp.expand(part.subs(t, 0) / _slope(part)), power * times)
        self.scale *= sp.LC(factor, t) ** _slope(power)

    def _add_gamma(self, argument: sp.Expr, power: sp.Expr) -> None:
        """By Gamma(x + 1) = x Gamma(x), once for each unit that a step of t moves the argument."""
        step, offset = _slope(argument), argument.subs(t, 0)
        if power.has(t) or not step.is_Integer or abs(step) > MAX_GAMMA_STEP:
            raise _NoRatioError
        self.scale *= step ** (step * power)
        for passed in range(min(step, 0), max(step, 0)):
            self.steps[sp.expand((offset + passed) / step)] += sp.sign(step) * power


def _slope(line: sp.Expr) -> sp.Expr:
    slope = sp.expand_mul(line.diff(t)) if line.is_polynomial(t) and is_small(line) else t
    if slope.has(t):
        raise _NoRatioError
    return slope


def _without_zeros(powers: Powers) -> dict[sp.Expr, sp.Expr]:
    expanded = {a: sp.expand_mul(power) for a, power in powers.items()}
    return {a: power for a, power in expanded.items() if power != 0}


def as_powers(weight: sp.Expr) -> sp.Expr:
    """The weight with g^(c ln b) for each b^(c ln g), so that the log of a formula in t is seen to be its power."""
    factors = []
    for factor in sp.Mul.make_args(weight):
        base, exponent = factor.as_base_exp()
        if base.has(t) or not exponent.has(sp.log, sp.loggamma):
            factors.append(factor)
            continue
        with_logs = exponent.replace(sp.loggamma, lambda argument: sp.log(sp.gamma(argument), evaluate=False))
        for term in sp.Add.make_args(sp.expand_mul(with_logs, deep=False)):
            logs = [part for part in sp.Mul.make_args(term) if isinstance(part, sp.log) and part.has(t)]
            factors.append(logs[0].args[0] ** (sp.log(base) * term / logs[0]) if len(logs) == 1 else base**term)
    return sp.Mul(*factors)


@cache
def ratio_of(weight: sp.Expr) -> TermRatio | None:
    """None unless the weight is a product of exponentials, gamma functions and powers of lines in t."""
    builder = _RatioBuilder()
    try:
        builder.add(as_powers(weight), sp.S.One)
    except _NoRatioError:
        return None
    return builder.ratio()
