"""Which multipliers and parameters have a row in the table of estimates, and the variance of each."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import islice

from multiedge.analysis.estimates.choice import ErrorChoice, kind_of_errors, written
from multiedge.analysis.estimates.table import EstimateRow, EstimateTable
from multiedge.fitting.multipliers import real_groups, reported, statuses
from multiedge.fitting.solution import Solution
from multiedge.progress import in_progress
from multiedge_derive.errors import InputError, listed, nearest
from multiedge_derive.language.declarations import Key
from multiedge_numeric.data import Array
from multiedge_numeric.inference.variances import influence, sandwich
from multiedge_numeric.inference.variances.clusters import Clustering
from multiedge_numeric.problem.blocks import Block

FEW_CLUSTERS = 30  # with fewer, clustered errors tend to be too small
MOST_PLAIN_GROUPS = 12  # a plain sum with more groups is a set of fixed effects, and has rows only if it is named
MOST_GROUPS = 200  # likewise for any other constraint, since each row costs a solve
AT_ONCE = 64  # estimates that share a pass over the pairs
EXACT_FIT = 1e-12  # a robust variance below this share of the classical one is what the tolerance leaves of 0
CANCELLED = 1e-7  # and so is a clustered one below this share of the robust one

# Why a row has no error, where its status does not already read so.
REASONS = {"limit": "at a limit", "normalised": "not identified", "no effect": "not identified"}


@in_progress("Finding the standard errors")
def estimate_table(
    solution: Solution, choice: ErrorChoice, constraints: Iterable[str] | None = None, most: float = MOST_GROUPS
) -> EstimateTable:
    """For the parameters and these constraints; by default the global ones, and those with up to `most` groups."""
    kind = kind_of_errors(solution, choice)
    status = _statuses(solution)
    layout = solution.fitted.layout
    if constraints is None:
        blocks = [block for block in layout.blocks if _is_listed(solution, block, most)]
    else:
        blocks = _named(layout.blocks, constraints)
    table = EstimateTable([*_multiplier_rows(solution, blocks, status), *_parameter_rows(solution)])
    table.left_out = [
        block.family.name for block in layout.blocks if block not in blocks and "estimate" in status[block.span]
    ]
    if kind == "classical":
        _fill_classical(solution, table)
    else:
        _fill_robust(solution, table, choice.clusters)
    if solution.parameters is not None:
        fixed = [name for name, word in solution.parameters.statuses.items() if word in ("limit", "undetermined")]
        if fixed and any(table.errors.values()):
            table.cautions.append(f"The standard errors take {listed(fixed)} as known.")
    return table


def _statuses(solution: Solution) -> Array:
    """For each multiplier, "estimate" or why it has no error."""
    estimates = solution.estimates
    status = statuses(solution.fitted, estimates).astype(object)
    for word, reason in REASONS.items():
        status[status == word] = reason
    status[(status == "estimate") & estimates.repeated] = "not identified"
    if solution.ensemble == "canonical" and status[0] == "estimate":  # it cancels from every probability
        status[0] = "not identified"
    return status


def _is_listed(solution: Solution, block: Block, most: float) -> bool:
    if not block.family.keys:
        return True
    if block.plain and (block.family.per_node or len(block.family.keys) > 1):
        return False
    return len(real_groups(block, solution.estimates)) <= (MOST_PLAIN_GROUPS if block.plain else most)


def _named(blocks: Sequence[Block], constraints: Iterable[str]) -> list[Block]:
    """The blocks of these constraints, or of these sides of them."""
    names_of = {block: (block.family.name, block.family.constraint.name) for block in blocks}
    known = [name for names in names_of.values() for name in names]
    is_one = isinstance(constraints, str) or not isinstance(constraints, Iterable)
    wanted = [constraints] if is_one else list(constraints)
    for name in wanted:
        if name not in known:
            raise InputError(f"The model has no constraint {name!r}. {nearest(str(name), dict.fromkeys(known))}")
    return [block for block, names in names_of.items() if any(name in wanted for name in names)]


def _multiplier_rows(solution: Solution, blocks: list[Block], status: Array) -> Iterator[EstimateRow]:
    fitted = solution.fitted
    values = reported(fitted, solution.estimates)
    for block in blocks:
        for place in block.start + real_groups(block, solution.estimates):
            yield EstimateRow(fitted.layout.describe(place), float(values[place]), status[place], int(place))


def _parameter_rows(solution: Solution) -> Iterator[EstimateRow]:
    if solution.parameters is not None:
        for name, value in solution.parameters.reported.items():
            word = solution.parameters.statuses[name]
            yield EstimateRow(name, float(value), REASONS.get(word, word))


def _influences(solution: Solution, table: EstimateTable) -> Iterator[tuple[EstimateRow, influence.Influence]]:
    """Of each row that is an estimate. One that floats cannot resolve is marked so."""
    profile = _profile(solution)
    rows = [row for row in table.rows if row.status == "estimate"]
    multipliers = [row for row in rows if row.place is not None]
    places = [row.place for row in rows if row.place is not None]
    found = influence.of_multipliers(solution.fitted, solution.estimates, places, profile, solution.resources)
    for row, own in zip(multipliers, found, strict=True):
        if own is None:
            row.status = "undetermined"
            table.cautions.append(
                f"The standard error of {row.name} did not converge: the other constraints all but fix its sum. "
                "Drop one of them."
            )
        else:
            yield row, own
    if profile is not None:
        yield from zip([row for row in rows if row.place is None], influence.of_parameters(profile), strict=True)


def _profile(solution: Solution) -> influence.AlongProfile | None:
    return None if solution.parameters is None else solution.sensitivity


def _fill_classical(solution: Solution, table: EstimateTable) -> None:
    scale = 1.0
    table.method = "classical"
    if solution.data.real_valued:  # the law's own variance would depend on the unit
        dispersion = sandwich.dispersion(solution.fitted, solution.n_parameters)
        if not dispersion:
            raise InputError("Classical errors of real-valued flows need a dispersion, but the model fits every flow.")
        scale = dispersion
        table.method = f"classical, scaled by the Pearson dispersion {dispersion:.6g}"
    for row, own in _influences(solution, table):
        row.variance = scale * own.variance


def _fill_robust(solution: Solution, table: EstimateTable, groups: Sequence[tuple[Key, ...]]) -> None:
    fitted, profile = solution.fitted, _profile(solution)
    clustering = Clustering(groups, solution.data) if groups else None
    typical = fitted.events / fitted.layout.n_pairs if solution.data.real_valued else 1.0
    n_clusters: list[int] = []
    not_positive = []
    remaining = _influences(solution, table)
    while batch := list(islice(remaining, AT_ONCE)):
        influences = [own for _, own in batch]
        if clustering is None:
            variances = robust = sandwich.robust(fitted, influences, profile)
        else:
            variances, robust, summed, n_clusters = sandwich.clustered(fitted, influences, profile, clustering)
            not_positive += [row for (row, _), is_sum in zip(batch, summed, strict=True) if is_sum]
        for (row, own), variance, by_unit in zip(batch, variances, robust, strict=True):
            row.variance = float(variance)
            if by_unit <= EXACT_FIT * typical * own.variance:
                row.status = "fitted exactly"
            elif variance <= CANCELLED * by_unit:
                row.status = "cancels in each cluster"
    table.method = _clustered_by(groups, n_clusters) if groups else "robust (HC0)"
    table.cautions += _cluster_cautions(table, n_clusters, not_positive)


def _clustered_by(groups: Sequence[tuple[Key, ...]], n_clusters: list[int]) -> str:
    counts = [f" ({n:,} clusters)" for n in n_clusters] or [""] * len(groups)
    return "clustered by " + " and ".join(written(keys) + count for keys, count in zip(groups, counts, strict=True))


def _cluster_cautions(table: EstimateTable, n_clusters: list[int], not_positive: list[EstimateRow]) -> Iterator[str]:
    if n_clusters and min(n_clusters) < FEW_CLUSTERS:
        yield (
            f"There are only {min(n_clusters)} clusters. With fewer than {FEW_CLUSTERS}, clustered errors tend to be "
            "too small, and so are the p-values."
        )
    if summed := [row.name for row in not_positive if row.status == "estimate"]:
        yield (
            f"The two-way variance of {listed(summed)} is not positive. The sum of the one-way variances stands in "
            "for it, which errs on the large side."
        )
    if cancelled := [row.name for row in table.rows if row.status == "cancels in each cluster"]:
        yield (
            f"There is no clustered error for {listed(cancelled)}: the fit itself makes the scores add up to 0 in "
            "each cluster. Cluster by a group that cuts across the constraints' own."
        )
