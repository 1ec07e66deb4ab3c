"""Saving a fit to one file, and loading it."""

import os
from typing import TYPE_CHECKING, Any

from derive.errors import InputError, VerificationError
from multiedge.files import PathLike

if TYPE_CHECKING:
    from multiedge.fit import Fit
    from numeric.data import Array
    from numeric.ensemble import Ensemble
    from numeric.layout import Layout
    from numeric.targets import Targets

ROUNDING = 1e-12  # what another machine's order of summation may add to a residual


def save(fit: "Fit", path: PathLike) -> None:
    """Write the model, the network and the multipliers to one file, which every later release can `load`."""
    from multiedge import __version__, stored
    from multiedge.archive import Writer

    out = Writer()
    header = {
        "written_by": f"multiedge {__version__}",
        "model": stored.write_model(fit.model),
        "solver": {
            "tolerance": float(fit.tolerance),
            "method": fit._method,
            "steps": int(fit._steps),
            "seconds": max(float(fit.solve_seconds), 0.0),
        },
        "solution": stored.write_solution(fit._fitted, out),
        "network": stored.write_network(fit.network, out),
        **stored.write_support(fit._fitted.layout.support, out),
    }
    out.write(_checked(path), header)


def load(path: PathLike, *, threads: int | None = None, memory: float | str | None = None, client: Any = None) -> "Fit":
    """Read a saved fit. No code in the file is run, and its residuals are computed afresh.

    Raises InputError for a damaged, foreign or newer file, and VerificationError if the multipliers miss the targets.
    `threads`, `memory` and `client` are as in `Model.fit`.
    """
    import numpy as np

    from multiedge import stored
    from multiedge.archive import opened
    from multiedge.fit import Fit
    from numeric.face import Face
    from numeric.layout import Layout
    from numeric.resources import Resources
    from numeric.solve import restore

    resources = Resources.of(threads, memory, client)
    with opened(_checked(path), resources) as header:
        solver = header.section("solver")
        tolerance = solver.number("tolerance", 1e-15, 0.1)
        how = solver.get("method", str), solver.number("steps", 0, 1e9, whole=True), solver.number("seconds", 0, 1e12)
        try:
            model, network = stored.read_model(header.section("model")), stored.read_network(header.section("network"))
            layout = Layout(model._system, network._data, stored.read_support(header, network._data))
            layout.check_data()
            targets, directions, multipliers = stored.read_solution(header.section("solution"), layout, resources)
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
