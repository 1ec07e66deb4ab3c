"""Three ways to set mathematics: plain text, LaTeX and MathML. Users' names reach each of them as text only."""

import html
import re
import unicodedata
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
_SUBSCRIPTS = str.maketrans("ijklnruv0123456789", "ᵢⱼₖₗₙᵣᵤᵥ₀₁₂₃₄₅₆₇₈₉")
_SUPERSCRIPTS = {"2": "²", "3": "³", "4": "⁴", "out": "ᵒᵘᵗ", "in": "ⁱⁿ"}


def greek(name: str) -> str | None:
    case = "CAPITAL" if name[0].isupper() else "SMALL"
    try:
        return unicodedata.lookup(f"GREEK {case} LETTER {name.upper().replace('LAMBDA', 'LAMDA')}")
    except KeyError:
        return None


def printable(text: str) -> str:
    return "".join(c if c.isprintable() else f"U+{ord(c):04X}" for c in text)


class Text:
    """One line, in Unicode."""

    flat = True  # fractions and exponents need brackets

    def letter(self, name: str) -> str:
        return greek(name) or name

    def word(self, text: str) -> str:
        return printable(text)

    def number(self, digits: str) -> str:
        return digits

    def sign(self, sign: str) -> str:
        return sign.replace("−", "-")

    def between(self, sign: str) -> str:
        return ", " if sign == "," else f" {self.sign(sign)} "

    def row(self, *parts: str) -> str:
        return "".join(parts)

    def product(self, factors: Sequence[str]) -> str:
        return " ".join(factors)

    def fence(self, inside: str, left: str = "(", right: str = ")") -> str:
        return f"{left}{inside}{right}"

    def hat(self, base: str) -> str:
        return base + "\u0302"

    def scripts(self, base: str, below: Sequence[str] = (), above: str = "") -> str:
        if above:
            plain = re.fullmatch(r"\w+|\([^()]*\)|\[[^][]*\]", above)
            base += _SUPERSCRIPTS.get(above) or (f"^{above}" if plain else f"^({above})")
        small = "".join(below).translate(_SUBSCRIPTS)
        if set(small) <= set(map(chr, _SUBSCRIPTS.values())) and all(len(index) == 1 for index in below):
            return base + small
        return f"{base}[{','.join(below)}]"

    def fraction(self, top: str, bottom: str) -> str:
        return f"{top} / {bottom}"

    def root(self, inside: str) -> str:
        return f"sqrt({inside})"

    def stack(self, top: str, bottom: str) -> str:
        return f"binomial({top}, {bottom})"

    def big(self, sign: str, below: Sequence[str], above: str, body: str) -> str:
        return f"{sign}[{below[0]}..{above}] {body}" if above else f"{sign}{below[0]}{''.join(below[1:])} {body}"

    def under(self, indices: Sequence[str], tests: Sequence[str], ranged: bool) -> list[str]:
        """The lines under a sum. If `ranged`, the first test names every index that is summed over."""
        return [self.scripts("", indices), *(f"[{test}]" for test in tests)]


class Typeset(Text):
    """What two-dimensional markups share."""

    flat = False

    def under(self, indices: Sequence[str], tests: Sequence[str], ranged: bool) -> list[str]:
        if ranged and len(indices) == 2:
            return list(tests)
        names = self.row(self.sign(",").join(indices))
        return [self.row(names, self.between(":"), tests[0]), *tests[1:]] if tests else [names]


class Latex(Typeset):
    """For amsmath, MathJax and KaTeX alike."""

    def letter(self, name: str) -> str:
        return f"\\{name} " if greek(name) else name

    def word(self, text: str) -> str:
        return rf"\mathrm{{{''.join(map(self._character, text))}}}"

    @staticmethod
    def _character(c: str) -> str:
        if c.isascii() and (c.isalnum() or c in ".,()+/"):
            return c
        if c in "'-" or is_latin(c):
            return rf"\text{{{c}}}"
        return {"_": r"\_", " ": r"\ "}.get(c, rf"\langle U{{+}}{ord(c):04X}\rangle ")

    def sign(self, sign: str) -> str:
        return f"{_LATEX_SIGNS[sign]} " if sign in _LATEX_SIGNS and sign not in "′−" else _LATEX_SIGNS.get(sign, sign)

    def between(self, sign: str) -> str:
        return r",\, " if sign == "," else f" {self.sign(sign).strip()} "

    def product(self, factors: Sequence[str]) -> str:
        return r"\, ".join(factors)

    def fence(self, inside: str, left: str = "(", right: str = ")") -> str:
        left, right = self.sign(left), self.sign(right)
        tall = any(mark in inside for mark in (r"\frac", r"\sum", r"\prod", r"\binom", r"\left"))
        return rf"\left{left}{inside}\right{right}" if tall else f"{left}{inside}{right}"

    def hat(self, base: str) -> str:
        return rf"\hat{{{base}}}"

    def scripts(self, base: str, below: Sequence[str] = (), above: str = "") -> str:
        joint = "" if all(len(index) == 1 for index in below) else ","
        base = f"{{{base}}}" if re.search(r"[_^']", base) else base
        return base + (f"_{{{joint.join(below)}}}" if below else "") + (f"^{{{above}}}" if above else "")

    def fraction(self, top: str, bottom: str) -> str:
        return rf"\frac{{{top}}}{{{bottom}}}"

    def root(self, inside: str) -> str:
        return rf"\sqrt{{{inside}}}"

    def stack(self, top: str, bottom: str) -> str:
        return rf"\binom{{{top}}}{{{bottom}}}"

    def big(self, sign: str, below: Sequence[str], above: str, body: str) -> str:
        under = below[0] if len(below) == 1 else r"\substack{" + r" \\ ".join(f"{{{b}}}" for b in below) + "}"
        return f"{_LATEX_SIGNS[sign]}_{{{under}}}" + (f"^{{{above}}}" if above else "") + f" {body}"


def is_latin(character: str) -> bool:
    """Whether a letter is an accented one that pdflatex sets without further packages."""
    return "\xc0" <= character <= "\xff" and character not in "×÷ÐÞðþ"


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

    def fence(self, inside: str, left: str = "(", right: str = ")") -> str:
        grows = str(any(tag in inside for tag in ("<mfrac", "<munder"))).lower()
        left, right = (f'<mo stretchy="{grows}" lspace="0" rspace="0">{side}</mo>' for side in (left, right))
        return self.row(left, inside, right)

    def hat(self, base: str) -> str:
        return f'<mover accent="true">{base}<mo stretchy="false">ˆ</mo></mover>'

    def scripts(self, base: str, below: Sequence[str] = (), above: str = "") -> str:
        short = all(len(re.sub("<[^>]*>", "", index)) == 1 for index in below)
        tag = "msubsup" if below and above else "msub" if below else "msup"
        under = self.row(("" if short else self.sign(",")).join(below)) if below else ""
        return f"<{tag}>{base}{under}{above}</{tag}>" if below or above else base

    def fraction(self, top: str, bottom: str) -> str:
        return f"<mfrac>{top}{bottom}</mfrac>"

    def root(self, inside: str) -> str:
        return f"<msqrt>{inside}</msqrt>"

    def stack(self, top: str, bottom: str) -> str:
        return self.fence(f'<mfrac linethickness="0">{top}{bottom}</mfrac>')

    def big(self, sign: str, below: Sequence[str], above: str, body: str) -> str:
        tag, under = "munderover" if above else "munder", below[-1]
        for line in below[-2::-1]:
            rows = "".join(f'<mstyle scriptlevel="1">{row}</mstyle>' for row in (line, under))
            under = f'<mfrac linethickness="0">{rows}</mfrac>'
        return self.row(f"<{tag}><mo>{'∑' if sign == 'Σ' else '∏'}</mo>{under}{above}</{tag}>", body)
