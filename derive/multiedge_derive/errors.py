"""The errors that users see. Each carries the exit status of the command line."""

import difflib
from collections.abc import Iterable
from typing import Any

MAX_KNOWN_NAMES = 12  # listed in a message when none is close to a typo


class MultiedgeError(Exception):
    """Base of every error that multiedge raises on purpose.

    Attributes
    ----------
    exit_status : int
        What the command line exits with: 2 for bad input, 3 for infeasible targets, 4 for a numerical failure.
    """

    exit_status: int = 2


class InputError(MultiedgeError, ValueError):
    """A file, table, option or attribute cannot be used.

    The message names what is wrong, and the remedy. `exit_status` is 2.
    """


class DeclarationError(InputError):
    """A constraint or law cannot be read, or cannot be summed.

    The message names the declaration. `exit_status` is 2.
    """


class InfeasibleError(MultiedgeError, ValueError):
    """No ensemble has these targets.

    `exit_status` is 3.
    """

    exit_status = 3


class ConvergenceError(MultiedgeError, RuntimeError):
    """The solver stopped short.

    `exit_status` is 4.

    Parameters
    ----------
    message : str
        What went wrong, and the remedy.
    constraint : str, optional
        The constraint that is furthest from its target.
    residual : float, optional
        That constraint's residual.
    iterate : optional
        The last multipliers.

    Attributes
    ----------
    constraint, residual, iterate
        As given.
    """

    exit_status = 4

    def __init__(self, message: str, constraint: str = "", residual: float = 0.0, iterate: Any = None) -> None:
        super().__init__(message)
        self.constraint = constraint
        self.residual = residual
        self.iterate = iterate


class VerificationError(MultiedgeError, RuntimeError):
    """High-precision arithmetic disagrees with a fit, or cannot evaluate it.

    `exit_status` is 4.
    """

    exit_status = 4


class MultiedgeWarning(UserWarning):
    """A result stands, but may not mean what it seems to."""


def nearest(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the known name closest to a typo, or else lists the known names."""
    names = sorted(set(known))
    if close := difflib.get_close_matches(name, names, n=1):
        return f"Did you mean '{close[0]}'?"
    return f"Known names: {listed(names, MAX_KNOWN_NAMES)}." if names else ""


def listed(items: Iterable[object], most: int = 5) -> str:
    """The first few items, and how many more there are."""
    texts = [str(item) for item in items]
    more = f" and {len(texts) - most:,} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + more
