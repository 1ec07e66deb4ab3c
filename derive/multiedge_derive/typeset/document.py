"""A page of sections and equations, written as text, LaTeX, Markdown or HTML."""

import html
import re
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate

import sympy as sp

from multiedge_derive.typeset.markup import NAMED_LETTERS, is_latin, printable
from multiedge_derive.typeset.printing import LATEX, MATHML, TEXT

PAGE_WIDTH = 100  # columns of plain text
INDENT = 4  # columns before an equation
CONTINUATION_INDENT = 7  # columns before the space that opens each further line of an equation
REMARK_GAP = 4  # the fewest columns between an equation and its remark
ALIGNED_BELOW = 40  # an equation this wide does not push the remarks of the others to the right

_DEPTH_CHANGES = {"(": 1, "[": 1, "⟨": 1, ")": -1, "]": -1, "⟩": -1}
_COMBINING_MARK = re.compile("[\u0300-\u036f]")
_SPACED_SIGN = re.compile(r"(?<=\S) [-+=/→] (?![^][]*])|(?<=\)) (?=\()")  # or between brackets; but not in [ ]
_VARIABLE = re.compile(r"(?<![\w'-])([B-Zb-z])(?:_([a-z]+))?(?![\w'-])")  # in a sentence: T, or S_bin
_LETTER_NAMES = {letter: name for name, letter in NAMED_LETTERS.items()}
_MARKDOWN_SPECIAL = re.compile(r"([\\`*_\[\]<>$&|~#])")


@dataclass(frozen=True)
class Equation:
    """One line of a page. `str` gives it as plain text, without its remark.

    Attributes
    ----------
    sides : tuple of sympy.Expr
        The expressions, from left to right.
    relation : str
        The sign that stands between them.
    remark : str
        A note in plain text, or "".
    """

    sides: tuple[sp.Expr, ...]
    relation: str = "="
    remark: str = ""

    def __str__(self) -> str:
        return TEXT.joined(self.sides, self.relation)

    def latex(self) -> str:
        """The equation in LaTeX.

        Returns
        -------
        str
            Mathematics with no delimiters round it, for amsmath, MathJax or KaTeX.
        """
        return LATEX.joined(self.sides, self.relation)

    def mathml(self) -> str:
        """The equation in MathML.

        Returns
        -------
        str
            A <math> element, which browsers set without scripts.
        """
        return f'<math displaystyle="true">{MATHML.joined(self.sides, self.relation)}</math>'


@dataclass(frozen=True)
class Section:
    """One part of a page.

    Attributes
    ----------
    caption : str
        The heading, in plain text.
    text : str
        The paragraph before the equations, in plain text.
    equations : tuple of Equation
        In the order in which they are shown.
    """

    caption: str
    text: str
    equations: tuple[Equation, ...]


def as_text(title: str, sections: Sequence[Section], width: int = PAGE_WIDTH) -> str:
    """Plain Unicode text with underlined headings."""
    lines = [title, "=" * len(title)]
    for section in sections:
        lines += ["", section.caption, "-" * len(section.caption)]
        lines += textwrap.wrap(printable(section.text), width)
        if section.text and section.equations:
            lines.append("")
        lines += _equation_lines(section.equations, width)
    return "\n".join(lines) + "\n"


def _equation_lines(equations: Sequence[Equation], width: int) -> list[str]:
    """The equations as text, with the remarks of the short ones in one column."""
    remarked = [_columns(str(equation)) for equation in equations if equation.remark]
    widest = max((size for size in remarked if size < ALIGNED_BELOW), default=0)
    lines = []
    for equation in equations:
        lines += _wrapped(str(equation), width)
        if not equation.remark:
            continue
        remark = printable(equation.remark)
        padding = max(INDENT + widest - _columns(lines[-1]), 0) + REMARK_GAP
        if _columns(lines[-1]) + padding + len(remark) <= width:
            lines[-1] += " " * padding + remark
        else:
            indent = " " * (CONTINUATION_INDENT + 1)
            lines += textwrap.wrap(
                remark, width, initial_indent=indent, subsequent_indent=indent, break_on_hyphens=False
            )
    return lines


def _columns(line: str) -> int:
    """The width of a text on screen, where a hat takes no column."""
    return len(_COMBINING_MARK.sub("", line))


def _wrapped(equation: str, width: int) -> list[str]:
    """An equation as indented lines, each broken before a sign."""
    lines = []
    rest = " " * INDENT + equation
    # Only the start of what is left is looked at, since a system that is written out can be very long.
    while _columns(rest[: 2 * width]) > width:
        cut = _best_break(rest[: 3 * width], width)
        if cut is None:
            break
        lines.append(rest[:cut])
        times = " ×" if rest[cut + 1] == "(" else ""
        rest = " " * CONTINUATION_INDENT + times + rest[cut:]
    return [*lines, rest]


def _best_break(text: str, width: int) -> int | None:
    """Where to end a line: inside the fewest brackets, then at "=", then not in a product, then as late as fits."""
    signs = [found.start() for found in _SPACED_SIGN.finditer(text)]
    if not signs:
        return None
    shortest = width // 4
    fitting = [place for place in signs if shortest < _columns(text[:place]) <= width]
    if not fitting:
        return signs[0]
    depths = list(accumulate(_DEPTH_CHANGES.get(character, 0) for character in text))
    return max(
        fitting,
        key=lambda place: (
            -depths[place],
            text[place + 1] == "=" and not depths[place],
            text[place + 1] not in "/(",
            place,
        ),
    )


_PREAMBLE = r"""\documentclass[11pt]{article}
\usepackage[margin=2.2cm]{geometry}
\usepackage{amsmath}
\setlength{\parindent}{0pt}
\setlength{\emergencystretch}{3em}
% An equation that may run over several lines, and a remark.
\newcommand{\equationline}[2]{\par\smallskip{\raggedright\leftskip=4em\parindent=-2em\lineskiplimit=4pt\lineskip=4pt
  $\displaystyle #1$\hskip 2em{\small #2}\par}\smallskip}
\begin{document}"""


def as_latex(title: str, sections: Sequence[Section]) -> str:
    """A whole document, which pdflatex compiles."""
    lines = [_PREAMBLE, rf"\section*{{{latex_text(title)}}}"]
    for section in sections:
        lines += ["", rf"\subsection*{{{latex_text(section.caption)}}}", _latex_prose(section.text) + r"\smallskip"]
        for equation in section.equations:
            remark = _latex_remark(equation.remark)
            lines.append(rf"\equationline{{{equation.latex()}}}{{{remark}}}")
    return "\n".join([*lines, r"\end{document}", ""])


def _latex_remark(remark: str) -> str:
    """In the typewriter font if it quotes a declaration."""
    if any(sign in remark for sign in "=(_<>*"):
        return rf"\ttfamily {latex_text(remark, code=True)}"
    return _latex_prose(remark)


def _latex_prose(text: str) -> str:
    """Sentences, with each letter that stands alone set as the variable that it is."""
    pieces = _VARIABLE.split(text)
    written = [latex_text(pieces[0])]
    for letter, tag, after in zip(pieces[1::3], pieces[2::3], pieces[3::3], strict=True):
        written += [rf"${letter}_\mathrm{{{tag}}}$" if tag else f"${letter}$", latex_text(after)]
    return "".join(written)


def latex_text(text: str, code: bool = False) -> str:
    """Text that LaTeX cannot take for a command. `code` says that the font is already the typewriter one."""

    def escaped(c: str) -> str:
        if (c.isascii() and c.isalnum()) or c in " .,:;()+-*/='!?[]" or is_latin(c):
            return c
        if c in _LETTER_NAMES:
            return rf"\ensuremath{{\{_LETTER_NAMES[c]}}}"
        if not (c.isascii() and c.isprintable()):
            return f"[U+{ord(c):04X}]"
        symbol = rf"\symbol{{{ord(c)}}}"  # only the typewriter font has every ASCII sign at its own code
        return symbol if code else rf"\texttt{{{symbol}}}"

    return "".join(map(escaped, text))


def as_aligned(sections: Sequence[Section]) -> str:
    """The equations alone, as a formula for each section; KaTeX refuses a very long one."""
    formulas = []
    for section in sections:
        rows = [rf"&\textbf{{{section.caption}}}"]
        for equation in section.equations:
            remark = rf"\qquad {LATEX.markup.word(equation.remark)}" if equation.remark else ""
            rows.append(rf"&\quad {equation.latex()}{remark}")
        formulas.append("$$\\begin{aligned}\n" + " \\\\\n".join(rows) + "\n\\end{aligned}$$")
    return "\n".join(formulas)


def as_markdown(title: str, sections: Sequence[Section], github: bool = True) -> str:
    """GitHub takes mathematics verbatim only between backticks, which Jupyter does not know."""
    inline = "$`{}`$" if github else "${}$"
    block = "```math\n{}\n```" if github else "$${}$$"
    parts = [f"## {title}"]
    for section in sections:
        escaped = _MARKDOWN_SPECIAL.sub(r"\\\1", printable(section.text))
        parts += [f"### {section.caption}", escaped]
        for equation in section.equations:
            if equation.remark:
                formula = inline.format(rf"\displaystyle {equation.latex()}")
                parts.append(f"- {formula}: {_code(equation.remark)}")
            else:
                parts.append(block.format(equation.latex()))
    return "\n\n".join(filter(None, parts)) + "\n"


def _code(text: str) -> str:
    """A Markdown code span that its text can neither close nor turn into mathematics."""
    return "`" + printable(text).replace("`", "U+0060").replace("$", "U+0024") + "`"


def as_html(sections: Sequence[Section]) -> str:
    """A fragment with the mathematics in MathML."""
    parts = []
    for section in sections:
        parts += [f"<h3>{html.escape(section.caption)}</h3>", f"<p>{html.escape(printable(section.text))}</p>"]
        for equation in section.equations:
            remark = f" &#8195;<code>{html.escape(printable(equation.remark))}</code>" if equation.remark else ""
            parts.append(f'<div class="equation">{equation.mathml()}{remark}</div>')
    return "\n".join(parts) + "\n"
