"""The public functions that return or take fits."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from multiedge.analysis import comparison
from multiedge.api.model import Fit, flattened, model_of
from multiedge.api.results import solution_of, with_errors
from multiedge.files import PathLike
from multiedge.saved.save_load import load_fit
from multiedge_derive.errors import InputError
from multiedge_numeric.parallel.resources import Resources


def load(path: PathLike, *, threads: int | None = None, memory: float | str | None = None, client: Any = None) -> Fit:
    """Read a saved fit. No code in the file is run, and its residuals are computed afresh.

    Parameters
    ----------
    path : str or path
        A file written by `Fit.save`.
    threads, memory, client : optional
        As in `Model.fit`.

    Returns
    -------
    Fit
        With its model and its network.

    Raises
    ------
    InputError
        If the file is damaged, is not a saved fit, or has a newer format.
    VerificationError
        If its multipliers miss its targets.
    """
    solution, errors = load_fit(path, Resources.of(threads, memory, client))
    return with_errors(Fit(solution, model_of(solution.declared_system, solution.ensemble)), errors)


def compare(*fits: Fit, names: Sequence[str] | None = None) -> pd.DataFrame:
    """Set fits of one network side by side.

    Parameters
    ----------
    *fits : Fit
        One or more fits, or a list of them.
    names : sequence of str, optional
        A label for each. By default, the names of its constraints.

    Returns
    -------
    pandas.DataFrame
        A row for each fit, in the order given: parameters, log_likelihood, aic, delta_aic, bic, delta_bic and cpc.
        Lower AIC and BIC are better, and the deltas are measured from the best. BIC counts each pair of the network
        as one observation. `cpc` is the common part of commuters, from 0 to 1.

    Raises
    ------
    InputError
        If the fits are of different data, or one has no likelihood.

    Warns
    -----
    MultiedgeWarning
        If their ensembles differ.
    """
    given = flattened(fits)
    if not given or not all(isinstance(fit, Fit) for fit in given):
        raise InputError("compare takes one or more fits. Open a saved one with multiedge.load.")
    return comparison.compare([solution_of(fit) for fit in given], names)
