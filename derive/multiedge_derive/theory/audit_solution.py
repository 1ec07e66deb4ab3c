"""Checks the solution that sympy found for alike pairs, from which a page's closed form is written.

Direct summation leads from a pair's rates to its means. With those means as targets, the solution must lead back.
"""

from collections.abc import Iterator, Mapping

import mpmath as mp
import sympy as sp

from multiedge_derive.functions.adaptive import Real, formulas
from multiedge_derive.solved import saddle
from multiedge_derive.theory.ensembles import name_of
from multiedge_derive.theory.page import Page


def errors_of_solution(page: Page, summed: Mapping[sp.Expr, Real]) -> Iterator[tuple[str, float]]:
    """The relative error of each solved rate, if the page has any. `summed` has a pair's rates and means by name."""
    pair, theory = page.pair, page.theory
    shape = saddle.shape_of(page.system, theory.kind, theory.self_loops)
    alike = None if shape is None or shape.name == "product" else saddle.solve_alike(pair)
    if alike is None or all(piece.low == piece.high for piece in pair.pieces()):  # then no one set of rates solves it
        return
    rate = alike.rate.xreplace({saddle.lambert_rate: saddle.LAMBERT}).xreplace({saddle.run_mean: alike.mean})
    means = [summed[name_of(statistic)] for statistic in pair.statistics]
    rates = [summed[name] for name in page.workings.rates]
    solved = formulas((saddle.size, *alike.sums, pair.fields[0]), (rate, *map(sp.exp, alike.fields)), may_vanish=True)
    for found, true in zip(solved(mp.mpf(1), *means, mp.log(rates[0])), rates, strict=True):
        yield "the closed form", float(abs(found / true - 1))
