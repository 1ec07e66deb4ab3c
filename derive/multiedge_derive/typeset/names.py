"""The kinds of name that a formula may hold, which are set in different ways, and the letters of multipliers."""

import re
from typing import NamedTuple

import sympy as sp
from sympy.printing.printer import Printer

from multiedge_derive.typeset.markup import NAMED_LETTERS, Latex, greek

# The letters of multipliers, in the order of a sum's terms: of constraints that are linear in t, and of others.
LINEAR_LETTERS = ("theta", "alpha", "beta", "gamma", "kappa", "eta", "zeta", "chi", "psi", "omega")
OTHER_LETTERS = ("lambda", "nu", "xi", "phi", "tau")

# The name of one of the theory's symbols says how to set it: phat, iprime, theta2, s__out, S_bin, x_1.
_SYMBOL_NAME = re.compile(r"([A-Za-z]+?)(hat)?(prime)?([0-9]*)(?:__([a-z]+))?(?:_(\w+))?")
_NUMBERED_LETTER = re.compile(r"([A-Za-z]+)_?([0-9]*)")
_SPELT_OUT = str.maketrans({letter: name for name, letter in NAMED_LETTERS.items()})


class Word(sp.Symbol):
    """A user's name. It never equals a symbol of the theory, and is only ever printed as text."""

    def _latex(self, printer: Printer) -> str:
        """Keeps the name as text in sympy's own LaTeX too."""
        return Latex().word(self.name)


class Target(Word):
    """The target of a constraint that has no letter of its own. It is set as C, marked with the constraint's name."""

    def _latex(self, printer: Printer) -> str:
        return Latex().scripts("C", above=Latex().word(self.name))


class Marked(Word):
    """A parameter whose letter the page uses for something else. It is set with a tilde."""


class OfPair(sp.Symbol):
    """The letter of a pair's count, rate or moment. An index beyond the pair's two is set above."""


class NameParts(NamedTuple):
    """Each is "" if the name lacks it."""

    head: str
    hat: str
    prime: str
    number: str
    above: str
    tag: str


def parts_of(symbol: sp.Symbol) -> NameParts | None:
    """The parts of one of the theory's own names."""
    found = None if isinstance(symbol, Word) else _SYMBOL_NAME.fullmatch(symbol.name)
    return None if found is None else NameParts(*found.groups(default=""))


def is_letter(name: str) -> bool:
    """Whether a name is one Latin letter, or that of a Greek one."""
    return (len(name) == 1 and name.isascii() and name.isalpha()) or greek(name) is not None


def letter_of(name: str) -> tuple[str, str] | None:
    """The letter and the digits of a parameter's name, such as M, nu, a1 or beta_2. None if it is a word."""
    found = _NUMBERED_LETTER.fullmatch(name.translate(_SPELT_OUT))
    return (found[1], found[2]) if found and is_letter(found[1]) else None
