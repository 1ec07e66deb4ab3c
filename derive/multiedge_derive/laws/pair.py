"""One pair: its partition function as a function of its fields, and the moments that follow from it."""

from dataclasses import dataclass
from functools import cache, cached_property

import sympy as sp

from multiedge_derive.errors import DeclarationError
from multiedge_derive.functions.primitives import LogGeometric, Softplus
from multiedge_derive.language.statistics import Segment, is_straight, segments
from multiedge_derive.language.symbols import t
from multiedge_derive.laws.base import log_base, log_base_at
from multiedge_derive.laws.law import Law, field_limit, log_partial_sum
from multiedge_derive.laws.moments import Moments, field_pairs
from multiedge_derive.laws.series import LogSeries, Series, log_series

temperature = sp.Symbol("K", positive=True)
BARRIER = sp.Rational(1, 20)
MAX_ATOMS = 62  # a state is a bit mask in a 64-bit integer


@dataclass(frozen=True)
class Atom:
    """A run of counts that a boundary keeps or excludes as a whole: a segment's end, or its inside."""

    low: int
    high: int | None
    segment: int
    inside: bool = False


@dataclass(frozen=True)
class PairLaw:
    """A law together with the statistics that have a field. The first statistic is t.

    A *state* is the set of atoms that a pair may still take, as a bit mask. State 0 is a pair outside the model.
    """

    law: Law
    statistics: tuple[sp.Expr, ...]

    @cached_property
    def fields(self) -> tuple[sp.Symbol, ...]:
        return tuple(sp.Symbol(f"h_{k}", real=True) for k in range(len(self.statistics)))

    @cached_property
    def field_pairs(self) -> tuple[tuple[int, int], ...]:
        return field_pairs(len(self.statistics))

    @cached_property
    def segments(self) -> tuple[Segment, ...]:
        return segments(self.statistics, *self.law.support)

    @cached_property
    def atoms(self) -> tuple[Atom, ...]:
        atoms = []
        for n, segment in enumerate(self.segments):
            low, high = segment.low, segment.high
            atoms.append(Atom(low, low, n))
            if high is None or high > low + 1:
                atoms.append(Atom(low + 1, None if high is None else high - 1, n, inside=True))
            if high is not None and high > low:
                atoms.append(Atom(high, high, n))
        if len(atoms) > MAX_ATOMS:
            raise DeclarationError(f"The model has too many thresholds on t; the limit is about {MAX_ATOMS // 3}.")
        return tuple(atoms)

    @property
    def free(self) -> int:
        """The state in which every count of the support is possible."""
        return (1 << len(self.atoms)) - 1

    @cached_property
    def field_limit(self) -> sp.Expr:
        return field_limit(self.law)

    @cached_property
    def values(self) -> tuple[sp.Expr, ...]:
        """The statistics in a form that is safe to evaluate: `occupied * log(t)` is 0 at t = 0, not 0 times -inf."""
        ends = [t <= segment.high for segment in self.segments[:-1]] + [True]
        return tuple(
            sp.Piecewise(*zip(formulas, ends, strict=True))
            if statistic.has(sp.Mul, sp.Pow) or not all(map(is_straight, formulas))
            else statistic
            for statistic, *formulas in zip(self.statistics, *(s.formulas for s in self.segments), strict=True)
        )

    @cached_property
    def log_weight(self) -> sp.Expr:
        """ln of the weight of the count t; less ln z, it is ln P(t)."""
        return log_base(self.law.base) + sum(h * f for h, f in zip(self.fields, self.values, strict=True))

    def pieces(self, state: int | None = None) -> tuple[Segment, ...]:
        """The runs of counts that a state allows, each within one segment."""
        runs: list[Atom] = []
        for n, atom in enumerate(self.atoms):
            if state is None or state >> n & 1:
                joins = runs and runs[-1].segment == atom.segment and runs[-1].high == atom.low - 1
                runs.append(Atom(runs.pop().low if joins else atom.low, atom.high, atom.segment))
        return tuple(Segment(run.low, run.high, self.segments[run.segment].formulas) for run in runs)

    def log_piece(self, piece: Segment) -> sp.Expr:
        """ln of the summed weights of one piece."""
        terms = list(zip(self.fields, piece.formulas, strict=True))
        if piece.low == piece.high:
            return log_base_at(self.law.base, piece.low) + sum(h * f.subs(t, piece.low) for h, f in terms)
        line = sp.Add(*(h * f for h, f in terms if is_straight(f)))
        offset, slope = line.subs(t, 0), line.diff(t)
        if curved := [(h, f) for h, f in terms if not is_straight(f)]:
            series = Series(self.law.base, (t, *(f for _, f in curved)), piece.low, piece.high)
            return offset + log_series(series)(slope, *(h for h, _ in curved))
        return offset + log_partial_sum(self.law, piece.low, piece.high).xreplace({Series.x: slope})

    def log_z(self, state: int | None = None, tempered: bool = False) -> sp.Expr:
        """ln of the sum over the allowed counts, as nested softplus of the log-odds of each next piece.

        Tempering puts K softplus(l / K) for each softplus(l). It is still convex, reaches the same targets,
        and has no sharp switch between pieces, which lets the solver approach heavy pairs gradually.
        Where the sum over t has a limit of convergence, it also adds a barrier there, which is gone at K = 1:
        a pair that is all but empty would otherwise give no warning of that limit.
        """
        pieces = self.pieces(state)
        logs = [self.log_piece(piece) for piece in pieces]
        heat = temperature if tempered else sp.S.One
        above = sp.S.Zero
        for lower, upper in zip(logs[-2::-1], logs[:0:-1], strict=True):
            above = heat * Softplus((upper - lower + above) / heat)
        if tempered and self.field_limit.is_finite and logs and pieces[-1].high is None:
            slope = sum(h * f.diff(t) for h, f in zip(self.fields, pieces[-1].formulas, strict=True) if is_straight(f))
            above += BARRIER * (1 - 1 / heat) * LogGeometric(slope - self.field_limit, 0)
        return logs[0] + above if logs else sp.S.Zero

    def moments(self, state: int | None = None, tempered: bool = False) -> Moments[sp.Expr]:
        """ln z and its first and second derivatives by the fields."""
        return _moments(self, state, tempered)

    def log_p_empty(self, state: int | None = None) -> sp.Expr:
        """ln P(t = 0)."""
        pieces = self.pieces(state)
        if pieces and pieces[0].low > 0:
            return -sp.oo
        return self.log_piece(Segment(0, 0, pieces[0].formulas)) - self.log_z(state) if pieces else sp.S.Zero

    @cached_property
    def factorises(self) -> bool:
        """Whether ln z turns a sum of fields into a product, so that sums over pairs split by node."""
        a, b = sp.symbols("a b", real=True)
        at = sp.Lambda(self.fields[0], self.log_z())
        return len(self.fields) == 1 and sp.expand_power_exp(at(a + b)) == at(a) * at(b)

    @cached_property
    def by_terms_alone(self) -> bool:
        """Whether an endless sum has no closed form to lean on, so that its cost grows with the counts."""
        return any(part.series.high is None and part.series.whole is None for part in self.log_z().atoms(LogSeries))

    @cached_property
    def zero_is_neutral(self) -> bool:
        """Whether a pair forced to be empty adds nothing to any sum, and so can be left out."""
        at_zero = [self.law.base - 1, *self.segments[0].formulas]
        return self.law.support[0] == 0 and all(value.subs(t, 0) == 0 for value in at_zero)


@cache
def _moments(pair: PairLaw, state: int | None, tempered: bool) -> Moments[sp.Expr]:
    log_z = pair.log_z(state, tempered)
    means = [log_z.diff(field) for field in pair.fields]
    covariances = [means[k].diff(pair.fields[m]) for k, m in pair.field_pairs]
    return Moments(log_z, tuple(means), tuple(covariances))


@cache
def pair_law(law: Law, statistics: tuple[sp.Expr, ...]) -> PairLaw:
    """The one `PairLaw` for these arguments, so that what it has derived is shared."""
    return PairLaw(law, statistics)
