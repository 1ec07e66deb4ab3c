"""Lerch's function is added up where its series is short."""

import mpmath as mp
import pytest
import sympy as sp

from multiedge_derive.functions.adaptive import formulas


@pytest.mark.parametrize("point", [(0.5, 2.5, 1.5), (0.3, -6, 0.25), (1e-9, 1, 3), (0.6, 2, 2)])
def test_it_agrees_with_mpmath(point):
    symbols = sp.symbols("z s a")
    with mp.workdps(20):
        (found,) = formulas(symbols, (sp.lerchphi(*symbols),))(*map(mp.mpf, point))
        assert abs(found / mp.lerchphi(*point) - 1) < 1e-18
