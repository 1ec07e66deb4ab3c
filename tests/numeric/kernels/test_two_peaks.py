"""A law with two peaks, from the fit to its check, its page and its exported module."""

import ast
import runpy

import numpy as np
import pytest
import sympy as sp
from scipy.special import logsumexp
from shapes import SHAPES

import multiedge as me
from multiedge_numeric.kernels import heavy_runs, series

SQUARE = SHAPES["square"]
MODEL = me.Model("square = t**2", law=SQUARE.law)
# So dispersed about 900 that one peak can meet both targets only with multipliers that raise a second one.
COUNTS = np.array([[0, 914, 886], [914, 0, 886], [914, 886, 0]])


def test_the_fit_meets_its_targets_on_the_whole_support():
    fit = MODEL.fit(COUNTS)
    fields = [fit.multipliers["total"], fit.multipliers["square"]]
    seen = COUNTS[COUNTS > 0]
    assert SQUARE.moments(fields)[1:3] == pytest.approx([seen.mean(), np.mean(seen**2)], rel=1e-8)
    logs = SQUARE.log_terms(fields)
    assert fit.log_likelihood == pytest.approx(np.sum(logs[seen] - logsumexp(logs)), rel=1e-8)
    assert fit.verify().worst_residual < 1e-8


def test_a_sum_that_stops_after_one_peak_is_caught(monkeypatch):
    def upper_peak(summand, fields, low, high):
        return heavy_runs.searches(summand, fields, 500, high)

    monkeypatch.setattr(series, "searches", upper_peak)
    fit = MODEL.fit(COUNTS)  # converges: it agrees with itself
    with pytest.raises(me.VerificationError):
        fit.verify()


def test_the_mean_on_the_page_lies_between_equal_peaks():
    theory = MODEL.derive()
    values = dict(zip(("total", "square"), (sp.Rational("-2.74936"), sp.Rational("0.00274936")), strict=True))
    mean = theory.mean.subs({theory.multipliers[name]: value for name, value in values.items()})
    assert float(mean.evalf()) == pytest.approx(500, rel=1e-12)


@pytest.mark.parametrize(("name", "line"), [("square", "x = t**2"), ("root", "x = sqrt(t)")])
def test_the_exported_module_finds_every_peak(name, line, tmp_path):
    shape = SHAPES[name]
    source = me.Model(line, law=shape.law).derive().render("python")
    defined = [node.name for node in ast.parse(source).body if isinstance(node, ast.FunctionDef | ast.ClassDef)]
    assert len(defined) == len(set(defined))  # the modules that it copies in share one namespace
    (tmp_path / "kernels.py").write_text(source, "utf-8")
    moments = runpy.run_path(str(tmp_path / "kernels.py"))["moments"]
    assert np.ravel(moments(*shape.fields)) == pytest.approx(shape.moments(shape.fields), rel=1e-8)
    if name == "root":  # beyond the table, by the bounds that the module holds
        assert moments(np.log(1e6), 0.0)[1] == pytest.approx(1e6)
