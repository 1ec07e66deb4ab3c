"""The page in each format, the exported module, and the command."""

import ast
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
import sympy as sp
import typer
from theory_cases import network
from typer.testing import CliRunner

import multiedge as me
from multiedge.cli.derive import derive
from multiedge.network import data_of
from multiedge_derive.theory.derivation import system_of
from multiedge_derive.typeset.printing import TEXT

HOSTILE = r"""a_b = t * (source.side == '}$$`<b>%#\\input{x} "é中') * distance per source.side"""
MODELS = [
    (me.Model("strength", "degree", HOSTILE, prior="target.mass", forbid="distance > 2.5"), {}),
    (me.Model("edges"), {"kind": "undirected", "self_loops": True}),
    (me.Model("strength", ensemble="canonical"), {"kind": "bipartite"}),
    (me.Model("near = t per bin(distance, 1)", law="weighted:2"), {}),
    (me.Model("x = log(1 + t) per node", "y = (t == 7)", law="thin = 1 / factorial(t)**2"), {"kind": "undirected"}),
    (me.Model("x = t * distance**T per (source, year)", law="weighted:M", parameters={"T": 1}), {"layer": "year"}),
    (me.Model("x = t % 2", law="yule = gamma(t) / gamma(t + 3.5) on 1.."), {}),
]
needs_latex = pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")


def test_the_page_reads_like_the_paper():
    page = str(me.Model("strength", "degree").derive())
    for line in (
        "μᵢⱼ = exp(θ + αᵢ + βⱼ)",
        "= 1 + aᵢⱼ (exp(μᵢⱼ) - 1)",
        "p̂ᵢⱼ = P(tᵢⱼ > 0) = aᵢⱼ (exp(μᵢⱼ) - 1) / zᵢⱼ",
        "Var(tᵢⱼ) = ⟨tᵢⱼ⟩ (1 + μᵢⱼ - ⟨tᵢⱼ⟩)",
        "kᵒᵘᵗᵢ = Σⱼ[j ≠ i] p̂ᵢⱼ",
    ):
        assert line in page


@pytest.mark.parametrize("law", ["multi-edge", "weighted:2", "layers:20", "thin = 1 / factorial(t)**2"])
@pytest.mark.parametrize("declarations", [[], ["edges"], ["edges", "x = min(t, 3)"]])
def test_the_pages_short_forms_equal_the_kernels_expressions(declarations, law):
    theory = me.Model(*declarations, law=law).derive()
    values = dict(zip(theory.multipliers.values(), map(sp.Float, (-0.7, 0.4, 0.2)), strict=False))
    _, partition, moments, *_ = theory.sections()
    for equation in (*partition.equations[:-1], *moments.equations):
        if equation.relation == "=" and not equation.remark:
            values[equation.sides[0]] = equation.sides[-1].xreplace(values).doit().evalf()
    statistics = system_of(theory).pair.statistics
    shown = [values[equation.sides[0]] for equation in moments.equations]
    wanted = [theory.cumulant(s) for s in dict.fromkeys([me.t, me.occupied, *statistics])]
    wanted += [theory.cumulant(a, b) for n, a in enumerate(statistics) for b in statistics[n:]]
    assert [float(x) for x in shown] == pytest.approx([float(x.xreplace(values)) for x in wanted], rel=1e-7)


def test_a_high_power_is_not_multiplied_out():
    assert "(1 + μᵢⱼ)^1000 - 1" in me.Model("edges", law="layers:1000").derive().render(show="all")


@pytest.mark.parametrize(
    ("declarations", "options", "written"),
    [
        (["edges"], {"law": "layers:6"}, "P(tᵢⱼ > 0) = aᵢⱼ ((1 + μᵢⱼ)⁶ - 1) / zᵢⱼ"),
        ([], {"law": "layers:6"}, "κ₄ = 6 μᵢⱼ (1 - 4 μᵢⱼ + μᵢⱼ²) / (1 + μᵢⱼ)⁴"),
        (["edges"], {"law": "weighted"}, "μᵢⱼ = (T - E) / T"),
        ([], {"law": "binary"}, "Var(tᵢⱼ) = ⟨tᵢⱼ⟩ (1 - ⟨tᵢⱼ⟩)"),
        (["x = t >= 5"], {}, "e₄(μᵢⱼ) + bᵢⱼ (exp(μᵢⱼ) - e₄(μᵢⱼ))"),
        (["x = t % 2"], {}, "cosh(μᵢⱼ) + bᵢⱼ sinh(μᵢⱼ)"),
        (["x = log(1 + t)"], {"law": "weighted"}, "μᵢⱼ = 1, ln bᵢⱼ < -1"),
        ([], {"law": "a = binomial(5000, t) * gamma(t + 0.5) * gamma(5001.5 - t) on 0..5000"}, "Γ(10003/2)"),
        (["x = t**2"], {}, "ln bᵢⱼ ≤ 0"),
        (["out_strength"], {"prior": "target.mass / distance"}, "μᵢⱼ = qᵢⱼ exp(θ + αᵢ)"),
    ],
)
def test_formulas_are_written_as_by_hand(declarations, options, written):
    assert written in me.Model(*declarations, **options).derive().render(show="cumulants")


def test_a_special_function_is_explained_once():
    page = " ".join(me.Model(law="zeta = 1 / t**3 on 1..").derive().render(show="cumulants").split())
    assert page.count("Li is the polylogarithm") == 1


def test_brackets_are_kept_where_they_matter():
    a, b, c = sp.symbols("a b c")
    for expression, text in {
        a / (b * c): "a / (b c)",
        (a + b) / c: "(a + b) / c",
        a - (b + c) ** 2: "a - (b + c)²",
        (a / b) ** c: "(a / b)^c",
        a ** (b + c): "a^(b + c)",
        (-2) ** a: "(-2)^a",
        sp.log(a) ** 2: "(ln a)²",
        1 / (a * sp.log(b)): "1 / (a ln b)",
        sp.factorial(a + 1): "(1 + a)!",
    }.items():
        assert TEXT.doprint(expression) == text


def test_the_page_says_how_a_law_is_summed():
    assert "μᵢⱼ < 1" in str(me.Model(law="weighted").derive())
    thin = str(me.Model(law="thin = 1 / factorial(t)**2").derive())
    assert "adds its terms numerically" in " ".join(thin.split())
    assert "I₀(2 sqrt(μᵢⱼ))" in thin
    assert "remainder" not in str(me.Model("degree").derive())


def compiled(pages, folder):
    """The log of pdflatex on these pages as one document."""
    head, _, _ = pages[0].partition(r"\begin{document}")
    bodies = [page.partition(r"\begin{document}")[2].removesuffix("\\end{document}\n") for page in pages]
    (folder / "page.tex").write_text("".join([head, r"\begin{document}", *bodies, r"\end{document}"]), "utf-8")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "-no-shell-escape", "page.tex"]
    result = subprocess.run(command, cwd=folder, capture_output=True, errors="replace")
    assert result.returncode == 0, result.stdout[-1500:]
    return result.stdout


@needs_latex
def test_latex_compiles(tmp_path):
    pages = [model.derive(**options).render("latex", "all", order=3, nodes=2) for model, options in MODELS]
    assert "Output written" in compiled(pages, tmp_path)


@needs_latex
@pytest.mark.slow
def test_no_line_of_a_catalogue_page_is_overfull(tmp_path):
    """The models are the catalogue's, as far as its blocks declare them without data."""
    catalogue = (Path(__file__).parents[3] / "docs" / "catalogue.md").read_text("utf-8")
    names = {"me": me, "Model": me.Model}
    for block in re.findall(r"```python\n(.*?)```", catalogue, re.DOTALL):
        for statement in ast.parse(block).body:
            if isinstance(statement, ast.Assign) and isinstance(statement.value, ast.Dict | ast.Tuple | ast.Constant):
                exec(ast.unparse(statement), names)
    models = [model for found in names.values() if isinstance(found, dict) for model in found.values()]
    models = [model for model in models if isinstance(model, me.Model)]
    assert len(models) > 30
    pages = [model.derive().render("latex", "all") for model in models]
    assert "Overfull" not in compiled(pages, tmp_path)


@pytest.mark.parametrize(("model", "options"), MODELS)
def test_markup_is_well_formed_and_users_text_stays_text(model, options):
    theory = model.derive(**options)
    tags = {node.tag for node in ElementTree.fromstring(f"<div>{theory.render('html', 'all')}</div>").iter()}
    assert "math" in tags
    assert not tags & {"b", "mfenced"}
    markdown = theory.render("markdown", "all")
    assert markdown.count("```math") * 2 == markdown.count("```") > 0
    assert "$" not in re.sub(r"\$`[^`]*`\$", "", markdown)
    assert r"\operatorname" not in markdown  # GitHub refuses it
    assert r"\input" not in theory.render("latex") + theory._repr_latex_()
    assert theory._repr_markdown_().count("$") % 2 == 0


def exported(theory, folder):
    source = theory.render("python")
    nodes = list(ast.walk(ast.parse(source)))
    modules = {node.module for node in nodes if isinstance(node, ast.ImportFrom)}
    modules |= {alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names}
    assert {name.partition(".")[0] for name in modules} <= {"numpy", "scipy", *sys.stdlib_module_names}
    (folder / "kernels.py").write_text(source, "utf-8")
    return runpy.run_path(str(folder / "kernels.py"))


@pytest.mark.parametrize(
    ("declarations", "options", "kind"),
    [
        (["strength", "edges", "cost"], {}, "directed"),
        (["strength", "east = t * (source.side == 'east') * min(distance, 1)"], {"prior": "distance"}, "directed"),
        (["strength", "repeat = (t >= 3)"], {"law": "weighted:2"}, "undirected"),
        (["x = log(1 + t)", "cost"], {"law": "thin = 1 / factorial(t)**2"}, "directed"),
        (["strength", "decay = t * log(distance)"], {"ensemble": "canonical"}, "directed"),
    ],
)
def test_the_exported_module_reproduces_the_fit(declarations, options, kind, tmp_path):
    model, net = me.Model(*declarations, **options), network(kind=kind)
    fit, module = model.fit(net), exported(model.derive(kind=kind), tmp_path)
    pairs = fit.pairs(absent=True)
    nodes = pd.DataFrame(data_of(net).node_data, data_of(net).ids)
    near, far = nodes.loc[pairs["source"]], nodes.loc[pairs["target"]]
    data = {"distance": np.hypot(*(near[axis].to_numpy() - far[axis].to_numpy() for axis in "xy"))}
    data["source.side"] = near["side"].tolist()
    multipliers = {name: fit.multipliers[name] for name in module["MULTIPLIERS"]}
    for name, ends in {"out_strength": ["source"], "in_strength": ["target"], "strength": ["source", "target"]}.items():
        if name in multipliers:
            multipliers[name] = np.squeeze([multipliers[name][pairs[end]] for end in ends])
    found = module["pair"](multipliers, data, **({"events": net.n_events} if model.ensemble == "canonical" else {}))
    assert found["mean"] == pytest.approx(pairs["expected"].to_numpy(), rel=1e-8)
    assert found["p_occupied"] == pytest.approx(pairs["p_occupied"].to_numpy(), rel=1e-8)


def test_the_exported_kernels_are_stable_and_hold_no_users_code(tmp_path):
    module = exported(me.Model("edges").derive(), tmp_path)
    found = module["pair"]({"total": np.log([1e-17, 800]), "edges": np.log([1e17, 1])})
    assert found["mean"] == pytest.approx([0.5, 800])
    model = MODELS[0][0]
    assert exported(model.derive(), tmp_path)["CONSTRAINTS"] == [str(constraint) for constraint in model.constraints]


def run(*arguments):
    app = typer.Typer()
    app.command()(derive)
    return CliRunner().invoke(app, list(arguments))


def test_the_command():
    assert run("-c", "strength").output == me.Model("strength").derive().render()
    assert "multinomial" in run("-c", "cost", "--ensemble", "canonical").output
    assert "Ω = L^T" in run("--ensemble", "microcanonical").output
    assert "κ₅ = μᵢⱼ" in run("--order", "5").output
    assert "sᵒᵘᵗ₂ = " in run("-c", "strength", "--size", "2").output
    assert "tᵢⱼˡ" in run("--layer", "year").output
    assert "∂ν" in run("--law", "cmp = 1 / factorial(t)**nu", "--parameter", "nu").output
    assert run("--law", "weighted:M", "--hold", "M=3").output == run("--law", "weighted:3").output
    assert "Var(E)" in run("--statistic", "edges").output


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--format", "pdf"], "no format"),
        (["--kind", "mixed"], "no kind"),
        (["--show", "limit"], "Did you mean 'limits'"),
        (["--size", "99"], "to 8 nodes"),
        (["--order", "99"], "2 to 8"),
        (["-c", "degree", "--ensemble", "canonical"], "not linear"),
        (["-c", "out_strength", "--kind", "undirected"], "per node"),
        (["--law", "binary", "--show", "finite"], "already limits"),
        (["--statistic", "x = log(t)"], "no finite value"),
    ],
)
def test_bad_requests_are_refused(arguments, message):
    error = run(*arguments).exception
    assert isinstance(error, me.InputError)
    assert message in str(error)
