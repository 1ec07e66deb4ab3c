"""Three ways to set mathematics: plain text, LaTeX and MathML. Users' names reach each of them as text only."""

import html
import re
from collections.abc import Sequence

_LATEX_SIGNS = {
    "≠": r"\ne",
    "≤": r"\le",
    "≥": r"\ge",
    "→": r"\to",
    "≈": r"\approx",
    "∞": r"\infty",
    "∂": r"\partial",
    "⟨": r"\langle",
    "⟩": r"\rangle",
    "Σ": r"\sum",
    "Π": r"\prod",
    "·": r"\cdot",
    "′": "'",
    "−": "-",
}
_LATEX_ESCAPES = {"_": r"\_", " ": r"\ "}
_LATEX_TALL = (r"\frac", r"\sum", r"\prod", r"\binom", r"\left", r"\bigg")  # brackets grow round these
_LATEX_LETTER = re.compile(r"(\w|\\[a-z]+ )'?")
_MATHML_TALL = ("<mfrac", "<munder")
_MATHML_OPERATORS = {"Σ": "∑", "Π": "∏"}

_SUBSCRIPT_CHARACTERS = "ᵢⱼₖₗₗₙᵣᵤᵥ₀₁₂₃₄₅₆₇₈₉′"
_SUBSCRIPTS = str.maketrans("ijklℓnruv0123456789′", _SUBSCRIPT_CHARACTERS)
_ONE_PIECE = re.compile(
    r"(?:[^\W²³⁴-⁹]|\u0303)+|\([^()]*\)|\[[^][]*\]"
)  # a word, or one pair of brackets and what it holds
_SUPERSCRIPTS = {"out": "ᵒᵘᵗ", "in": "ⁱⁿ", "ℓ": "ˡ", "ℓ′": "ˡ′"} | dict(zip("23456789", "²³⁴⁵⁶⁷⁸⁹", strict=True))
_ACCENTS = {"hat": ("\u0302", "ˆ"), "tilde": ("\u0303", "˜")}  # the combining mark, and the one that stands alone

# The letters that LaTeX has a command for. The other Greek ones look like Latin letters.
_SMALL = "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau upsilon phi chi psi"
_CAPITAL = "Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi"
NAMED_LETTERS = dict(
    zip(f"{_SMALL} omega {_CAPITAL} Omega ell".split(), "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩℓ", strict=True)
)


def greek(name: str) -> str | None:
    """The Greek letter of this name, if there is one: θ for theta, Γ for Gamma."""
    return NAMED_LETTERS.get(name)


def is_latin(character: str) -> bool:
    """Whether a letter is an accented one that pdflatex sets without further packages."""
    return "\xc0" <= character <= "\xff" and character not in "×÷ÐÞðþ"


def printable(text: str) -> str:
    """The text with each control character written as its code point."""
    return "".join(c if c.isprintable() else f"U+{ord(c):04X}" for c in text)


class Text:
    """One line, in Unicode. Its methods are the pieces that every markup can write.

    `letter`, `word`, `number`, `sign` and `between` take plain text. The others combine pieces that are already set.
    """

    flat = True  # fractions and exponents need brackets

    def letter(self, name: str) -> str:
        """A variable: one Latin letter, or the name of a Greek one."""
        return greek(name) or name

    def word(self, text: str) -> str:
        """Upright text, which may be a user's."""
        return printable(text)

    def number(self, digits: str) -> str:
        return digits

    def sign(self, sign: str) -> str:
        """A sign with no space round it."""
        return sign.replace("−", "-")

    def between(self, sign: str) -> str:
        """A sign that stands between two parts, with its spaces."""
        return f"{sign} " if sign in ",;" else f" {self.sign(sign)} "

    def row(self, *parts: str) -> str:
        """Pieces side by side, as one piece."""
        return "".join(parts)

    def product(self, factors: Sequence[str]) -> str:
        return " ".join(factors)

    def fence(self, inside: str, left: str = "(", right: str = ")", long: bool = False) -> str:
        """Brackets. A line may have to end inside `long` ones."""
        return f"{left}{inside}{right}"

    def accent(self, base: str, name: str) -> str:
        """A hat or a tilde."""
        return base + _ACCENTS[name][0]

    def indexed(self, base: str, below: Sequence[str], above: str) -> str:
        """Indices below, and one more above."""
        return self.scripts(self.scripts(base, below), above=above) if self.flat else self.scripts(base, below, above)

    def counted(self, before: str, base: str, after: str) -> str:
        """A letter with a number below on each side, as in 2F1."""
        return self.row(self.scripts(self.row(), [before]), self.scripts(base, [after]))

    def scripts(self, base: str, below: Sequence[str] = (), above: str = "") -> str:
        """Indices below and one script above. Indices that Unicode cannot lower go in square brackets."""
        if above in _SUPERSCRIPTS:
            base += _SUPERSCRIPTS[above]
        elif _ONE_PIECE.fullmatch(above):
            base += f"^{above}"
        elif above:
            base += f"^({above})"
        small = "".join(below).translate(_SUBSCRIPTS)
        if set(small) <= set(_SUBSCRIPT_CHARACTERS) and all(len(index.rstrip("′")) == 1 for index in below):
            return base + small
        return f"{base}[{','.join(below)}]"

    def fraction(self, top: str, bottom: str) -> str:
        return f"{top} / {bottom}"

    def root(self, inside: str) -> str:
        return f"sqrt({inside})"

    def stack(self, top: str, bottom: str) -> str:
        """A binomial coefficient."""
        return f"binomial({top}, {bottom})"

    def big(self, sign: str, below: Sequence[str], above: str, body: str) -> str:
        """A sum (Σ) or a product (Π) of `body`. `below` holds the lines under the sign."""
        if above:
            return f"{sign}[{below[0]}..{above}] {body}"
        return f"{sign}{''.join(below)} {body}"

    def under(self, indices: Sequence[str], tests: Sequence[str], ranged: bool) -> list[str]:
        """The lines under a sum. If `ranged`, the first test names every index that is summed over."""
        return [self.scripts("", indices), *(f"[{test}]" for test in tests)]


class Typeset(Text):
    """What two-dimensional markups share."""

    flat = False

    def under(self, indices: Sequence[str], tests: Sequence[str], ranged: bool) -> list[str]:
        if ranged and len(indices) == 2:
            return list(tests)  # "i ≠ j" names both indices
        names = self.row(self.sign(",").join(indices))
        if not tests:
            return [names]
        return [self.row(names, self.between(":"), tests[0]), *tests[1:]]


class Latex(Typeset):
    """For amsmath, MathJax and KaTeX alike."""

    def letter(self, name: str) -> str:
        return f"\\{name} " if greek(name) else name

    def word(self, text: str) -> str:
        return rf"\mathrm{{{''.join(map(self._character, text))}}}"

    @staticmethod
    def _character(c: str) -> str:
        """One character of a word. Any that is not known to be harmless is written as its code point."""
        if c.isascii() and (c.isalnum() or c in ".,()+/"):
            return c
        if c in "'-" or is_latin(c):
            return rf"\text{{{c}}}"
        return _LATEX_ESCAPES.get(c, rf"\langle U{{+}}{ord(c):04X}\rangle ")

    def sign(self, sign: str) -> str:
        written = _LATEX_SIGNS.get(sign, sign)
        is_command = written.startswith("\\")
        return f"{written} " if is_command else written  # the space ends the command's name

    def between(self, sign: str) -> str:
        return rf"{sign}\, " if sign in ",;" else f" {self.sign(sign).strip()} "

    def product(self, factors: Sequence[str]) -> str:
        return r"\, ".join(factors)

    def fence(self, inside: str, left: str = "(", right: str = ")", long: bool = False) -> str:
        left, right = self.sign(left), self.sign(right)
        is_tall = any(mark in inside for mark in _LATEX_TALL)
        if long:  # TeX ends no line between \left and \right
            size = "bigg" if is_tall else "big"
            return rf"\{size}l{left}{inside}\{size}r{right}"
        if is_tall:
            return rf"\left{left}{inside}\right{right}"
        return f"{left}{inside}{right}"

    def accent(self, base: str, name: str) -> str:
        return rf"\{name}{{{base}}}"

    def scripts(self, base: str, below: Sequence[str] = (), above: str = "") -> str:
        has_scripts = re.search(r"[_^']", base) and not base.endswith(")")
        text = f"{{{base}}}" if has_scripts or not base else base  # TeX refuses a double script
        if below:
            joint = "" if all(_LATEX_LETTER.fullmatch(index) for index in below) else ","
            text += f"_{{{joint.join(below)}}}"
        if above:
            text += f"^{{{above}}}"
        return text

    def fraction(self, top: str, bottom: str) -> str:
        return rf"\frac{{{top}}}{{{bottom}}}"

    def root(self, inside: str) -> str:
        return rf"\sqrt{{{inside}}}"

    def stack(self, top: str, bottom: str) -> str:
        return rf"\binom{{{top}}}{{{bottom}}}"

    def big(self, sign: str, below: Sequence[str], above: str, body: str) -> str:
        under = below[0]
        if len(below) > 1:
            lines = r" \\ ".join(f"{{{line}}}" for line in below)
            under = rf"\substack{{{lines}}}"
        over = f"^{{{above}}}" if above else ""
        return f"{_LATEX_SIGNS[sign]}_{{{under}}}{over} {body}"


class MathML(Typeset):
    """MathML Core, which browsers set without scripts or a network."""

    def letter(self, name: str) -> str:
        upright = ' mathvariant="normal"' if name[0].isupper() and greek(name) else ""
        return f"<mi{upright}>{greek(name) or name}</mi>"

    def word(self, text: str) -> str:
        return f"<mtext>{html.escape(printable(text))}</mtext>"

    def number(self, digits: str) -> str:
        return f"<mn>{digits}</mn>"

    def sign(self, sign: str) -> str:
        return f'<mo lspace="0" rspace="0">{html.escape(sign)}</mo>'

    def between(self, sign: str) -> str:
        return f"<mo>{html.escape(sign)}</mo>"

    def row(self, *parts: str) -> str:
        return f"<mrow>{''.join(parts)}</mrow>"

    def product(self, factors: Sequence[str]) -> str:
        return self.row('<mspace width="0.17em"></mspace>'.join(factors))

    def fence(self, inside: str, left: str = "(", right: str = ")", long: bool = False) -> str:
        grows = "true" if any(tag in inside for tag in _MATHML_TALL) else "false"
        left, right = (f'<mo stretchy="{grows}" lspace="0" rspace="0">{side}</mo>' for side in (left, right))
        return self.row(left, inside, right)

    def accent(self, base: str, name: str) -> str:
        return f'<mover accent="true">{base}<mo stretchy="false">{_ACCENTS[name][1]}</mo></mover>'

    def scripts(self, base: str, below: Sequence[str] = (), above: str = "") -> str:
        if not below:
            return f"<msup>{base}{above}</msup>" if above else base
        untagged = [re.sub("<[^>]*>", "", index) for index in below]
        joint = "" if all(len(index.rstrip("′")) == 1 for index in untagged) else self.sign(",")
        under = self.row(joint.join(below))
        tag = "msubsup" if above else "msub"
        return f"<{tag}>{base}{under}{above}</{tag}>"

    def fraction(self, top: str, bottom: str) -> str:
        return f"<mfrac>{top}{bottom}</mfrac>"

    def root(self, inside: str) -> str:
        return f"<msqrt>{inside}</msqrt>"

    def stack(self, top: str, bottom: str) -> str:
        return self.fence(f'<mfrac linethickness="0">{top}{bottom}</mfrac>')

    def big(self, sign: str, below: Sequence[str], above: str, body: str) -> str:
        # Lines are stacked from the last one up, as fractions with no rule.
        under = below[-1]
        for line in reversed(below[:-1]):
            rows = "".join(f'<mstyle scriptlevel="1">{row}</mstyle>' for row in (line, under))
            under = f'<mfrac linethickness="0">{rows}</mfrac>'
        tag = "munderover" if above else "munder"
        return self.row(f"<{tag}><mo>{_MATHML_OPERATORS[sign]}</mo>{under}{above}</{tag}>", body)
