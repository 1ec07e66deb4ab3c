"""With layers every count has a third index, and the equations are those that a fit of a panel solves."""

import numpy as np
import pandas as pd
import pytest
import sympy as sp

import multiedge as me
from multiedge.display.theory import Theory
from multiedge_derive.system import System


def theory_of(*declarations, **options):
    return Theory(System.of(declarations), **options)


def test_the_page_has_the_layer_on_counts_sums_and_groups():
    theory = theory_of("yearly = t per (source, year)", "in_strength", "trend = t * year", layer="year")
    page = str(theory)
    for line in ("μᵢⱼˡ = exp(θ + αᵢₗ + βⱼ + γ yearₗ)", "sᵒᵘᵗᵢₗ = Σⱼ[j ≠ i] ⟨tᵢⱼˡ⟩", "sⁱⁿⱼ = Σₗ Σᵢ[i ≠ j] ⟨tᵢⱼˡ⟩"):
        assert line in page
    assert r"t_{ij}^{\ell }" in theory.render("latex")


def test_a_declaration_that_speaks_of_the_layer_implies_it():
    assert len(theory_of("each = t per layer").indices) == 3
    assert len(theory_of("each = t per layer", layer=()).indices) == 2
    assert len(theory_of("each = t per year").indices) == 2


def test_one_of_two_layer_columns_is_a_grouping_of_layers():
    assert "μᵢⱼˡ = exp(θ + α[gₗ])" in str(theory_of("each = t per year", layer=["year", "mode"]))


def test_a_layer_that_is_no_column_is_refused():
    with pytest.raises(me.InputError, match="name of a column"):
        theory_of(layer=3)


def summed(theory, expression, values):
    return expression.subs(dict(zip(theory.sizes, (3, 2), strict=True))).doit().xreplace(values)


def test_the_equations_hold_at_the_multipliers_of_a_fit():
    rng = np.random.default_rng(3)
    cells = [(a, b, year) for a in (1, 2, 3) for b in (1, 2, 3) for year in (1, 2) if a != b]
    flows = pd.DataFrame(cells, columns=["source", "target", "year"]).assign(weight=rng.integers(1, 9, len(cells)))
    declarations = ("yearly = t per (source, year)", "in_strength")
    fit = me.Model(*declarations).fit(me.read(flows, layer="year"))
    theory = theory_of(*declarations, layer="year")
    i, j, layer = theory.indices
    # The fit's means, written as alpha[i, layer] + beta[j], by least squares.
    means = fit.pairs(absent=True)
    unknowns = [theory.multipliers["yearly"].subs({i: a, layer: year}) for a in (1, 2, 3) for year in (1, 2)]
    unknowns += [theory.multipliers["in_strength"].subs(j, b) for b in (1, 2, 3)]
    places = [
        {i: int(a), j: int(b), layer: int(year)} for a, b, year in means[["source", "target", "layer"]].to_numpy()
    ]
    design = [[float(theory.mean.subs(place).has(unknown)) for unknown in unknowns] for place in places]
    values = dict(zip(unknowns, np.linalg.lstsq(design, np.log(means["expected"]), rcond=None)[0], strict=True))
    values[theory.multipliers["total"]] = 0
    total, yearly, incoming = (equation.rhs for equation in theory.saddle_equations)
    assert float(summed(theory, total, values)) == pytest.approx(flows["weight"].sum())
    for (a, year), wanted in flows.groupby(["source", "year"])["weight"].sum().items():
        assert float(summed(theory, yearly.subs({i: a, layer: year}), values)) == pytest.approx(wanted)
    for b, wanted in flows.groupby("target")["weight"].sum().items():
        assert float(summed(theory, incoming.subs(j, b), values)) == pytest.approx(wanted)


def test_the_jacobian_is_the_derivative_of_the_written_out_equations():
    theory = theory_of("yearly = t per (source, layer)", "edges")
    i, _, layer = theory.indices
    expected = summed(theory, theory.saddle_equations[1].rhs.subs({i: 2, layer: 1}), {})
    block = theory.jacobian["yearly", "yearly"]
    second = {symbol.name: symbol for symbol in block.free_symbols}
    for node, year in ((2, 1), (2, 2), (1, 1)):
        entry = summed(theory, block.subs({i: 2, layer: 1, second["k"]: node, second["ellprime"]: year}), {})
        assert sp.expand(entry - expected.diff(theory.multipliers["yearly"].subs({i: node, layer: year}))) == 0
    written = theory.written_out(2)
    assert len(written.saddle_equations) == 4
    assert all(total.variables == [layer] for total in written.entropy.atoms(sp.Sum))


def test_the_product_of_strengths_is_shared_among_the_layers():
    theory = theory_of("strength", layer="year", self_loops=True)
    targets = theory.targets
    product = targets["out_strength"] * targets["in_strength"] / targets["total"]
    assert theory.closed_form.mean == product / theory.sizes[-1]
    assert theory.microcanonical is None
