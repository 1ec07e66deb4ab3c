"""Sets what a formula is built from: names with their indices, and numbers."""

from collections.abc import Sequence

import sympy as sp
from sympy.printing.printer import Printer

from multiedge_derive.typeset.markup import Text
from multiedge_derive.typeset.names import Marked, NameParts, OfPair, Target, is_letter, letter_of, parts_of

# A number such as 2.35 is held as a fraction. These decide when it is shown as the decimal that was typed.
MAX_PLAIN_DENOMINATOR = 8  # halves to eighths stay fractions
DECIMAL_PLACES = 24
DECIMALS_BELOW = 10**6
MAX_RULED_DENOMINATOR = 1000  # a decimal factor with a larger one is not split over a fraction's rule


class AtomSetter(Printer):
    """sympy calls the method `_print_X` for an expression of the class X. `Setter` adds those that have parts."""

    def __init__(self, markup: Text) -> None:
        super().__init__()
        self.markup = markup

    def joined(self, parts: Sequence[sp.Basic], sign: str = ",") -> str:
        """The parts with a sign between each two."""
        return self.markup.row(self.markup.between(sign).join(map(self._print, parts)))

    def emptyPrinter(self, expression: object) -> str:
        """Whatever has no method here is shown as text."""
        return self.markup.word(str(expression))

    def _name(self, symbol: sp.Symbol, below: Sequence[str] = (), power: str = "") -> str:
        """A symbol with its indices. A two-dimensional markup may put a power above them."""
        m = self.markup
        if isinstance(symbol, Target):
            name = m.word(symbol.name)
            if m.flat:
                return m.scripts(f"C[{name}]", below)
            return m.scripts(m.letter("C"), below, name)
        parts = parts_of(symbol)
        if parts is None:
            return m.scripts(m.word(symbol.name), below, power)
        return self._decorated(parts, below, power)

    def _decorated(self, parts: NameParts, below: Sequence[str], power: str) -> str:
        """One of the theory's own symbols, from the parts of its name."""
        m = self.markup
        head, hat, prime, number, above, tag = parts
        base = m.letter(head) if is_letter(head) else m.word(head)
        if hat:
            base = m.accent(base, "hat")
        if prime:
            base = m.row(base, m.sign("′"))
        if tag.isdigit():
            return m.scripts(base, [m.number(tag)])
        if m.flat:
            suffix = f"_{tag}" if tag else ""
            return m.scripts(base + number + suffix, below, above)
        under = [m.word(tag)] if tag else below
        if not above and not number:
            return m.scripts(base, under, power)
        over = m.word(above) if above else m.fence(m.number(number))
        name = m.scripts(base, under, over)
        return m.scripts(m.fence(name), above=power) if power else name

    def _print_Symbol(self, symbol: sp.Symbol) -> str:
        return self._name(symbol)

    def _print_ParameterSymbol(self, symbol: sp.Symbol) -> str:
        """As a letter if its name is one, and otherwise as a word."""
        m = self.markup
        found = letter_of(symbol.name)
        if found is None:
            return m.word(symbol.name)
        head, digits = found
        letter = m.accent(m.letter(head), "tilde") if isinstance(symbol, Marked) else m.letter(head)
        return m.scripts(letter, [m.number(digits)] if digits else [])

    _print_Marked = _print_ParameterSymbol

    def _print_Indexed(self, entry: sp.Indexed) -> str:
        return self.with_indices(entry)

    def with_indices(self, entry: sp.Indexed, power: str = "") -> str:
        indices = [self._print(index) for index in entry.indices]
        if has_index_above(entry):
            return self.markup.indexed(self._name(entry.base.label), indices[:2], self.markup.row(*indices[2:]))
        return self._name(entry.base.label, indices, power)

    def _print_Number(self, number: sp.Number) -> str:
        m = self.markup
        if number < 0:
            return m.row(m.sign("−"), self._print(-number))
        if number == sp.oo:
            return m.sign("∞")
        if not number.is_Rational or number.is_Integer:
            return m.number(str(number))
        digits = decimal(number)
        if digits is None and (not m.flat or number.q > MAX_RULED_DENOMINATOR):
            return self._print_Mul(number)
        return m.number(digits or str(number))

    def _print_LongNumber(self, number: sp.Expr) -> str:
        return self._print(number.value)

    def _print_Exp1(self, _: sp.Expr) -> str:
        return self.markup.letter("e")

    def _print_Pi(self, _: sp.Expr) -> str:
        return self.markup.letter("pi")

    def _print_Mul(self, product: sp.Expr) -> str:
        raise NotImplementedError


def has_index_above(entry: sp.Expr) -> bool:
    return isinstance(entry, sp.Indexed) and isinstance(entry.base.label, OfPair) and entry.rank > 2


def decimal(number: sp.Rational) -> str | None:
    """The decimal that was typed, for a positive number that is held as a fraction. None if it is clearer as that."""
    scaled = number * 10**DECIMAL_PLACES
    if not scaled.is_Integer or number.q <= MAX_PLAIN_DENOMINATOR or number >= DECIMALS_BELOW:
        return None
    whole, places = divmod(int(scaled), 10**DECIMAL_PLACES)
    return f"{whole}.{places:0{DECIMAL_PLACES}d}".rstrip("0")
