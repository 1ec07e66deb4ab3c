"""Saving a fit to one file, and loading it."""

import os
from typing import TYPE_CHECKING, Any

from multiedge.files import PathLike
from multiedge_derive.errors import InputError, VerificationError

if TYPE_CHECKING:
    from multiedge.fitting.solution import Fit
    from multiedge_numeric.data import Array
    from multiedge_numeric.fitted.ensemble import Ensemble
    from multiedge_numeric.problem.layout import Layout
    from multiedge_numeric.problem.targets import Targets

ROUNDING = 1e-12  # what another machine's order of summation may add to a residual


def save(fit: "Fit", path: PathLike) -> None:
    """Write the model, the network and the multipliers to one file, which every later release can `load`."""
    from multiedge import __version__
    from multiedge.saved import format1
    from multiedge.saved.container import Writer

    out = Writer()
    header = {
        "written_by": f"multiedge {__version__}",
        "model": format1.write_model(fit.model),
        "solver": {
            "tolerance": float(fit.tolerance),
            "method": fit._method,
            "steps": int(fit._steps),
            "seconds": max(float(fit.solve_seconds), 0.0),
        },
        "solution": format1.write_solution(fit._fitted, out),
        "network": format1.write_network(fit.network, out),
        **format1.write_support(fit._fitted.layout.support, out),
    }
    out.write(_checked(path), header)


def load(path: PathLike, *, threads: int | None = None, memory: float | str | None = None, client: Any = None) -> "Fit":
    """Read a saved fit. No code in the file is run, and its residuals are computed afresh.

    Raises InputError for a damaged, foreign or newer file, and VerificationError if the multipliers miss the targets.
    `threads`, `memory` and `client` are as in `Model.fit`.
    """
    import numpy as np

    from multiedge.fitting.solution import Fit
    from multiedge.saved import format1
    from multiedge.saved.container import opened
    from multiedge_numeric.boundary.face import Face
    from multiedge_numeric.parallel.resources import Resources
    from multiedge_numeric.problem.layout import Layout
    from multiedge_numeric.solver.solve import restore

    resources = Resources.of(threads, memory, client)
    with opened(_checked(path), resources) as header:
        solver = header.section("solver")
        tolerance = solver.number("tolerance", 1e-15, 0.1)
        how = solver.get("method", str), solver.number("steps", 0, 1e9, whole=True), solver.number("seconds", 0, 1e12)
        try:
            model, network = (
                format1.read_model(header.section("model")),
                format1.read_network(header.section("network")),
            )
            layout = Layout(model._system, network._data, format1.read_support(header, network._data))
            layout.check_data()
            targets, directions, multipliers = format1.read_solution(header.section("solution"), layout, resources)
        except InputError as error:
            raise InputError(f"Cannot load {path}. {error}") from None
    _check_vectors(path, layout, targets, multipliers)
    with np.errstate(all="ignore"):  # wrong multipliers may overflow, which the residuals then show
        fitted = restore(layout, targets, Face(layout, directions), multipliers, resources)
        _check_residuals(path, fitted, tolerance)
    return Fit(model, network, fitted, tolerance, *how, resources)


def _checked(path: PathLike) -> PathLike:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"A saved fit is named by a path, not by a {type(path).__name__}.")
    return path


def _check_vectors(path: PathLike, layout: "Layout", targets: "Targets", multipliers: "Array") -> None:
    """What the residuals alone would not show."""
    import numpy as np

    for n in np.flatnonzero(~np.isfinite(multipliers))[:1]:
        raise _unverified(path, f"the multiplier of {layout.describe(n)} is {multipliers[n]}")
    for n in np.flatnonzero(~targets.free & ~np.isclose(multipliers, targets.held, rtol=ROUNDING, atol=0))[:1]:
        raise _unverified(path, f"the multiplier of {layout.describe(n)} is not at its held value")
    if targets.observed:
        sums, noise = layout.observed[0], ROUNDING * layout.units * layout.data.weight.sum(dtype=float)
        for n in np.flatnonzero(targets.free & ~(np.abs(sums - targets.values) <= ROUNDING * targets.scales + noise))[
            :1
        ]:
            raise _unverified(
                path,
                f"the target of {layout.describe(n)} is {targets.values[n]:.12g}, but the network has {sums[n]:.12g}",
            )


def _check_residuals(path: PathLike, fitted: "Ensemble", tolerance: float) -> None:
    import numpy as np

    if not (np.isfinite(fitted.log_z) and np.isfinite(fitted.expected).all()):
        raise _unverified(path, "the sum over counts diverges at its multipliers")
    worst = int(fitted.residuals.argmax())
    if (residual := fitted.residuals[worst]) > tolerance + ROUNDING:
        name = fitted.layout.describe(worst)
        raise _unverified(
            path, f"at its multipliers the residual of {name} is {residual:.1e} (tolerance {tolerance:g})"
        )


def _unverified(path: PathLike, reason: str) -> VerificationError:
    return VerificationError(f"{path} is not verified: {reason}. The file was changed; fit and save the model again.")
