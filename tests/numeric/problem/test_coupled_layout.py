"""Coupled models on small networks, against a fit that lists every count of every unit."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from layered import SHAPES, cells_of, data_of_cells, estimates_of, fitted, table_of
from scipy.special import comb, logsumexp

from multiedge_derive.errors import InfeasibleError, InputError
from multiedge_derive.system import System
from multiedge_numeric.engines import bands
from multiedge_numeric.problem import node_classes
from multiedge_numeric.problem.blocks import Support
from multiedge_numeric.problem.layout import Layout
from multiedge_numeric.solver import coarse

MOST = 2  # events on a cell, under the law below
LAW = f"layers:{MOST}"


class Listed:
    """The fit of a model whose terms are Python functions of a cell, its count, and the counts of its unit.

    `terms` gives, for each constraint, the group and the value. A cell's `fixed` is NaN if it is modelled.
    """

    def __init__(self, cells, unit_keys, terms):
        self.places, self.units = {}, []
        for _, unit in cells.groupby(unit_keys):
            members = list(unit.itertuples())
            free = [np.isnan(cell.fixed) for cell in members]
            options = [range(MOST + 1) if np.isnan(cell.fixed) else [int(cell.fixed)] for cell in members]
            counts = np.array(list(product(*options)))
            priors = np.array([cell.prior for cell in members])
            log_base = np.log(comb(MOST, counts) * priors**counts)[:, free].sum(axis=1)
            rows = [self._row(members, own, terms) for own in counts]
            seen = int(np.flatnonzero((counts == [cell.t for cell in members]).all(axis=1))[0])
            self.units.append([unit.index, counts, log_base, rows, seen])
        for unit in self.units:
            unit[3] = np.array([[row.get(key, 0.0) for key in self.places] for row in unit[3]])
        self.observed = sum(rows[seen] for *_, rows, seen in self.units)
        self._fit(len(cells))

    def _row(self, members, counts, terms):
        row = {}
        for place, cell in enumerate(members):
            for key, value in terms(cell, counts[place], np.delete(counts, place), place) if cell.allowed else ():
                self.places.setdefault(key, len(self.places))
                row[key] = row.get(key, 0.0) + value
        return row

    def _fit(self, n_cells):
        multipliers = np.zeros(len(self.places))
        self.mean, self.variance, self.p_empty = np.zeros((3, n_cells))
        for _ in range(80):
            gradient, hessian, self.log_likelihood = -self.observed, 0.0, 0.0
            for index, counts, log_base, rows, seen in self.units:
                logs = log_base + rows @ multipliers
                logs -= logsumexp(logs)
                chances = np.exp(logs)
                centred = rows - chances @ rows
                gradient, hessian = gradient + chances @ rows, hessian + (centred.T * chances) @ centred
                self.log_likelihood += logs[seen]
                self.mean[index], self.p_empty[index] = chances @ counts, chances @ (counts == 0)
                self.variance[index] = chances @ counts**2 - self.mean[index] ** 2
            if np.abs(gradient).max() < 1e-10:
                break
            step = np.linalg.solve(hessian + 1e-12 * np.eye(len(gradient)), gradient)
            largest_change = max(np.abs(rows @ step).max() for *_, rows, _ in self.units)
            multipliers -= step / max(1.0, largest_change / 4)
        assert np.abs(gradient).max() < 1e-9
        self.rank = np.linalg.matrix_rank(hessian, tol=1e-7)


def network(kind, self_loops, n_nodes, n_layers, gaps, seed=0):
    """Cells, their data and the options of a fit. With `gaps`, some are forbidden or known, and there is a prior."""
    cells = cells_of(kind, self_loops, n_nodes, n_layers, seed)
    rng = np.random.default_rng(seed)
    cells["t"] = rng.choice(MOST + 1, len(cells), p=[0.5, 0.3, 0.2])
    cells["low"], cells["high"] = np.minimum(cells.a, cells.b), np.maximum(cells.a, cells.b)
    role = rng.choice(["modelled", "forbidden", "known"], len(cells), p=[0.8, 0.1, 0.1] if gaps else [1, 0, 0])
    cells.loc[role == "forbidden", "t"] = 0
    cells["allowed"] = role != "forbidden"
    cells["fixed"] = np.where(role == "modelled", np.nan, cells.t)
    cells["prior"] = 1 + cells.toll * gaps
    back = cells[["i", "j", "toll"]].rename(columns={"i": "j", "j": "i", "toll": "toll_back"})
    cells = cells.merge(back, how="left")
    data = data_of_cells(cells, kind, self_loops, layered=n_layers > 1)
    if not gaps:
        return cells, data, {}
    support = Support(*(table_of(cells[role == own], "t", kind, data.size) for own in ("forbidden", "known")))
    return cells, data, {"support": support, "prior": "1 + toll"}


def assert_same(ensemble, listed, cells):
    laws = ensemble.at(cells.i.values, cells.j.values)
    modelled = cells.fixed.isna().values
    assert laws.mean == pytest.approx(listed.mean, abs=1e-6)
    assert laws.variance == pytest.approx(listed.variance, abs=1e-6)
    assert np.array_equal(laws.modelled, modelled)
    assert np.exp(laws.log_p_empty)[modelled] == pytest.approx(listed.p_empty[modelled], abs=1e-6)
    assert ensemble.log_likelihood == pytest.approx(listed.log_likelihood, abs=1e-6)
    assert estimates_of(ensemble).n_parameters == listed.rank
    events = sum(np.sum(own.moments.mean * copies) for own, copies in ensemble.tiles())
    assert events == pytest.approx(listed.mean[modelled].sum())
    layout = ensemble.layout.declared
    with_known = layout.observed[0] + layout.known_sums
    for block in layout.blocks:
        wanted = [listed.observed[place] for key, place in listed.places.items() if key[0] == block.family.name]
        assert with_known[block.span].sum() == pytest.approx(sum(wanted))


DYADS = [
    "strength",
    "mutual = occupied * reverse.occupied per source",
    "returned = min(t, reverse.t) * (50 + reverse.toll)",
    "both = min(t, reverse.t)",
    "unanswered = (t == 0) * reverse.t * toll",
    "cost = t * toll per bin(toll, 0.8)",
]


def dyad_terms(cell, own, others, _):
    yield from [(("total",), own), (("out_strength", cell.a), own), (("in_strength", cell.b), own)]
    yield ("cost", cell.toll >= 0.8), own * cell.toll
    for back in others:
        yield ("mutual", cell.a), (own > 0) * (back > 0) * 1.0
        yield ("returned",), min(own, back) * (50 + cell.toll_back)
        yield ("both",), min(own, back)
        yield ("unanswered",), (own == 0) * back * cell.toll


@pytest.mark.slow
@pytest.mark.parametrize(
    ("self_loops", "n_layers", "gaps"),
    [(False, 1, True), (True, 1, False), (True, 1, True), (False, 2, False), (True, 2, True)],
)
def test_dyads_fit_as_their_listed_counts_do(self_loops, n_layers, gaps, monkeypatch):
    monkeypatch.setattr(bands, "BAND", 30)
    cells, data, options = network("directed", self_loops, 12 - 2 * n_layers, n_layers, gaps)
    ensemble = fitted(DYADS, data, law=LAW, **options)
    assert_same(ensemble, Listed(cells, ["layer", "low", "high"], dyad_terms), cells)


LAYERS = [
    "yearly = t per layer",
    "cost = t * toll per layer",
    "partners = aggregate.occupied per node",
    "near = (aggregate.t >= 2) * pair_id",
]


@pytest.mark.parametrize(("kind", "self_loops"), SHAPES)
@pytest.mark.parametrize("gaps", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_layers_fit_as_their_listed_counts_do(kind, self_loops, gaps):
    cells, data, options = network(kind, self_loops, 7, 3, gaps)
    first_allowed = set(cells[cells.allowed].groupby(["a", "b"]).head(1).index)
    sides = ("partners", "partners") if kind == "undirected" else ("out_partners", "in_partners")

    def terms(cell, own, others, _):
        yield from [(("total",), own), (("yearly", cell.layer), own), (("cost", cell.layer), own * cell.toll)]
        if cell.Index in first_allowed:
            aggregate = own + others.sum()
            yield from [((sides[0], cell.a), 1.0 * (aggregate > 0)), ((sides[1], cell.b), 1.0 * (aggregate > 0))]
            yield ("near",), (aggregate >= 2) * cell.pair_id

    assert_same(fitted(LAYERS, data, law=LAW, **options), Listed(cells, ["a", "b"], terms), cells)


@pytest.mark.parametrize("self_loops", [pytest.param(False, marks=pytest.mark.slow), True])
@pytest.mark.parametrize("tie", ["tie = occupied * reverse.occupied per source", "tie = aggregate.occupied per node"])
def test_equal_nodes_merge_and_that_changes_nothing(self_loops, tie, monkeypatch):
    cells = cells_of("directed", self_loops, 40, 2, mean=0.06, most=1)
    data = data_of_cells(cells, "directed", self_loops)
    merged = fitted(["strength", tie], data, law="binary")
    n_parameters = estimates_of(merged).n_parameters
    assert merged.grid.copies.max() > 1
    monkeypatch.setattr(node_classes, "FEW_NODES", 100)
    plain = fitted(["strength", tie], data, law="binary")
    i, j = cells.i.values, cells.j.values
    assert merged.at(i, j).mean == pytest.approx(plain.at(i, j).mean, abs=1e-7)
    assert n_parameters == estimates_of(plain).n_parameters


@pytest.mark.slow
def test_a_start_from_roughly_equal_nodes_changes_nothing(monkeypatch):
    cells = cells_of("directed", False, 50, 1, mean=0.5)
    data = data_of_cells(cells, "directed", False, layered=False)
    declarations = ["degree", "mutual = occupied * reverse.occupied per source"]
    plain = fitted(declarations, data)
    monkeypatch.setattr(coarse, "FEWEST_CELLS", 0)
    monkeypatch.setattr(coarse, "BINNED_SAVING", 2)
    monkeypatch.setattr("multiedge_numeric.solver.solve.suits_root_finder", None)  # which only the first guess reaches
    assert fitted(declarations, data).log_likelihood == pytest.approx(plain.log_likelihood, abs=1e-7)


@pytest.mark.slow
def test_the_product_of_a_dyads_counts_can_only_be_held_down():
    cells = cells_of("directed", False, 8, 1)
    upwards = cells.a < cells.b
    one_way = data_of_cells(cells.assign(t=np.where(upwards, cells.t, cells.t // 3)), "directed", False, layered=False)
    assert fitted(["both = t * reverse.t"], one_way).multipliers[1] < 0
    returned = data_of_cells(cells.assign(t=cells.pair_id % 7), "directed", False, layered=False)
    independent = (cells.pair_id % 7).mean() ** 2 * len(cells)
    with pytest.raises(InfeasibleError, match=f"both comes to {independent:.6g} against"):
        fitted(["both = t * reverse.t"], returned)


def test_an_aggregate_reads_its_data_from_whichever_layer_lists_the_pair():
    cells = cells_of("directed", False, 6, 3, mean=0.5).sample(frac=0.6, random_state=0).sort_values(["i", "j"])
    data = data_of_cells(cells, "directed", False, listed=True)
    ensemble = fitted(["far = aggregate.occupied * pair_id"], data).declared
    assert ensemble.expected[1] == pytest.approx(cells[cells.t > 0].groupby(["a", "b"]).pair_id.first().sum())


@pytest.mark.parametrize(
    ("declaration", "kind", "n_layers", "message"),
    [
        ("x = t * reverse.occupied", "undirected", 1, "that is the pair itself"),
        ("x = t * reverse.toll", "bipartite", 1, "no pair from a target to a source"),
        ("x = aggregate.occupied", "directed", 1, "the network has none"),
        ("x = aggregate.occupied * toll", "directed", 2, "toll differs between the layers"),
        ("x = aggregate.occupied per year", "directed", 2, "year differs between the layers"),
    ],
)
def test_a_unit_that_the_network_lacks_is_refused(declaration, kind, n_layers, message):
    _, data, _ = network(kind, False, 4, n_layers, gaps=False)
    with pytest.raises(InputError, match=message):
        Layout(System.of([declaration]), data)


def test_a_self_loop_needs_no_data_for_the_terms_that_leave_it_out():
    cells, data, _ = network("directed", True, 6, 1, gaps=False)
    data = replace(data, pair_data={"toll": table_of(cells[cells.a != cells.b], "toll", "directed", data.size)})
    assert fitted(["x = min(t, reverse.t) * toll"], data, law=LAW).residuals.max() < 1e-9
    with pytest.raises(InputError, match="toll is missing"):
        fitted(["x = min(t, reverse.t)", "y = t * toll"], data, law=LAW)
