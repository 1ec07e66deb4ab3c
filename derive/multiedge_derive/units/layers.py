"""The graph of a pair's counts in all layers, which are tied by statistics of their sum, the aggregate.

Where the law's sum is closed under convolution and the layers have no statistic but t, the aggregate has that same law,
whatever its statistics are: the graph is *pooled*. Otherwise it is a *trellis*. That takes the layers one by one, and
its nodes are the sum so far, up to the last threshold.
"""

from collections import defaultdict
from collections.abc import Callable
from functools import cache
from itertools import count

import sympy as sp

from multiedge_derive.errors import DeclarationError
from multiedge_derive.language.parser import write
from multiedge_derive.language.statistics import SWITCHES, branch, is_straight, segments
from multiedge_derive.language.symbols import aggregate_t, t
from multiedge_derive.laws.law import Law, generating_function, rate
from multiedge_derive.laws.pair import pair_law
from multiedge_derive.units.arcs import END, START, Arc, Form, Graph, arc_over, no_count, run_of, split

MAX_ARCS = 6000

Place = Callable[[sp.Expr, int], int]  # a declared statistic and a layer, to the place of their field
Formulas = tuple[sp.Expr, ...]  # one for each declared statistic


@cache
def is_closed_under_convolution(law: Law) -> bool:
    """Whether the sum of counts with any rates has the same law, with the sum of the rates."""
    whole = generating_function(law)
    if whole is None or law.support != (0, None):
        return False
    other = sp.Dummy(positive=True)
    return bool(sp.expand(whole * whole.subs(rate, other) - whole.subs(rate, rate + other)) == 0)


def is_pooled(law: Law, declared: Formulas) -> bool:
    return all(own == t or not own.has(t) for own in declared) and is_closed_under_convolution(law)


def layered_graph(law: Law, declared: Formulas, n_layers: int, place: Place, known: int) -> Graph:
    """The graph of a unit whose known layers, if any, hold `known` events."""
    mixed = [own for own in declared if own.has(t) and own.has(aggregate_t)]
    if known and mixed:
        raise DeclarationError(
            f"'{write(mixed[0])}' ties a layer's count to the aggregate, which cannot be summed beside a known count. "
            "Leave the pair out in all layers, or declare the aggregate's statistic on its own."
        )
    shifted = tuple(own.xreplace({aggregate_t: aggregate_t + known}) for own in declared)
    if is_pooled(law, declared):
        return _pooled(law, declared, shifted, n_layers, place, known)
    return _Trellis(law, declared, shifted, n_layers, place).graph()


def _pooled(law: Law, declared: Formulas, shifted: Formulas, n_layers: int, place: Place, known: int) -> Graph:
    of_sum = [own.xreplace({aggregate_t: t}) for own in shifted]
    whole = Form(tuple(range(n_layers)), (), -known)
    arcs = []
    for layer in range(n_layers):
        parts = split({place(own, layer): formula for own, formula in zip(declared, of_sum, strict=True)})
        own_law = pair_law(law, parts.statistics)
        arcs.append(Arc(START, END, own_law, parts.loads, parts.constants, counts=(whole,), layer=layer))
    for piece in own_law.segments:  # refuses what cannot be summed
        run_of(law, split(dict(enumerate(piece.formulas))).statistics, piece.low, piece.high)
    return Graph(tuple(arcs), pooled=True)


class _Trellis:
    """Builds one trellis for each set of formulas that the layers' statistics take as the aggregate changes."""

    def __init__(self, law: Law, declared: Formulas, shifted: Formulas, n_layers: int, place: Place) -> None:
        self.law, self.declared, self.shifted, self.n_layers, self.place = law, declared, shifted, n_layers, place
        self.arcs: list[Arc] = []
        self._nodes = count(END + 1)
        self._blamed = [own for own in declared if own.has(aggregate_t)][-1]

    def graph(self) -> Graph:
        last, far = self._far_formulas()
        if last > MAX_ARCS:
            raise self._too_large()
        exits: dict[Formulas, dict[int, Formulas]] = defaultdict(dict)  # by the layers' formulas, then by the aggregate
        for value in range(last + 1):
            near = (own.xreplace({aggregate_t: sp.Integer(value)}) for own in self.shifted)
            of_layers, of_sum = self._shared_out(far if far and value == last else tuple(near))
            exits[of_layers][value] = of_sum
        for of_layers, own_exits in exits.items():
            self._add(of_layers, own_exits, saturates=bool(far) and last in own_exits)
        return Graph(tuple(self.arcs))

    def _far_formulas(self) -> tuple[int, Formulas]:
        """The aggregate from which on no statistic needs its exact value, and the formulas there.

        If there is none, it is the largest aggregate, with no formulas.
        """
        switches = {s for own in self.shifted for s in own.atoms(*SWITCHES) if s.free_symbols == {aggregate_t}}
        in_t = {switch: switch.xreplace({aggregate_t: t}) for switch in switches}
        last = segments(tuple(in_t.values()), 0, None)[-1]
        beyond = last.low + 1  # at the first count, a min or a max may be tied
        taken = {switch: branch(own, beyond).xreplace({t: aggregate_t}) for switch, own in in_t.items()}
        far = tuple(own.xreplace(taken) for own in self.shifted)
        bent = [own for own, formula in zip(self.declared, far, strict=True) if _needs_value(own, formula)]
        highest = self.law.support[1]
        if not bent and (highest is None or last.low <= highest * self.n_layers):
            return last.low, far
        if highest is None:
            raise DeclarationError(
                f"'{write(bent[0])}' needs the law of the aggregate, which is known only under the multi-edge law "
                "with no statistic of a layer but t. Use thresholds on aggregate.t, cap it with min(aggregate.t, m), "
                "or take a law with an upper end."
            )
        return highest * self.n_layers, ()

    def _shared_out(self, formulas: Formulas) -> tuple[Formulas, Formulas]:
        """What each layer adds to the statistics, in t, and what is added once. The layers bring a line's slope."""
        of_layers, once = [], []
        for own, formula in zip(self.declared, formulas, strict=True):
            of_layers.append(formula if own.has(t) else formula.diff(aggregate_t) * t)
            once.append(sp.S.Zero if own.has(t) else formula.xreplace({aggregate_t: sp.S.Zero}))
        return tuple(of_layers), tuple(once)

    def _add(self, formulas: Formulas, exits: dict[int, Formulas], saturates: bool) -> None:
        """One trellis. If it `saturates`, its highest node stands for all higher sums too."""
        top = max(exits)
        nodes = {0: START}
        for layer in range(self.n_layers):
            following: dict[int, int] = defaultdict(lambda: next(self._nodes))
            for so_far, start in nodes.items():
                self.arcs.append(Arc(start, following[so_far], no_count(), layer=layer, stands_in=True))
                for reached, run, on_run in _steps(self.law, formulas, so_far, top, saturates):
                    own = {self.place(s, layer): formula for s, formula in zip(self.declared, on_run, strict=True)}
                    ends = {"start": start, "end": following[reached]}
                    self.arcs.append(arc_over(self.law, run, own, Form((layer,)), layer=layer, **ends))
                if len(self.arcs) > MAX_ARCS:
                    raise self._too_large()
            nodes = dict(following)
        for value in sorted(exits.keys() & nodes.keys()):
            parts = split({self.place(own, 0): once for own, once in zip(self.declared, exits[value], strict=True)})
            self.arcs.append(Arc(nodes[value], END, no_count(), constants=parts.constants))

    def _too_large(self) -> DeclarationError:
        return DeclarationError(
            f"'{write(self._blamed)}' would take more than {MAX_ARCS:,} sums to follow the aggregate through "
            f"{self.n_layers} layers. Use a lower threshold, or the multi-edge law with no statistic of a layer but t."
        )


def _needs_value(statistic: sp.Expr, far: sp.Expr) -> bool:
    """Whether a statistic with this formula cannot be added up layer by layer."""
    if statistic.has(t):
        return bool(far.has(aggregate_t))
    return not is_straight(far.xreplace({aggregate_t: t}))


@cache
def _steps(
    law: Law, formulas: Formulas, so_far: int, top: int, saturates: bool
) -> list[tuple[int, tuple[int, int | None], Formulas]]:
    """From one sum so far: each sum that a layer leads to, the run of its counts that do, and the formulas there."""
    steps: list[tuple[int, tuple[int, int | None], Formulas]] = []
    room = top - so_far
    for piece in segments(formulas, *law.support):
        exact = room - 1 if saturates else room
        last = exact if piece.high is None else min(exact, piece.high)
        steps += [(so_far + own, (own, own), piece.formulas) for own in range(piece.low, last + 1)]
        if saturates and (piece.high is None or piece.high >= room):
            steps.append((top, (max(piece.low, room), piece.high), piece.formulas))
    return steps
