"""A page of sections and equations, written as text, LaTeX, Markdown or HTML."""

import html
import re
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate

import sympy as sp

from multiedge_derive.typeset.markup import is_latin, printable
from multiedge_derive.typeset.printing import LATEX, MATHML, TEXT


@dataclass(frozen=True)
class Equation:
    """Expressions with `relation` between them, and a remark in plain text."""

    sides: tuple[sp.Expr, ...]
    relation: str = "="
    remark: str = ""

    def __str__(self) -> str:
        return TEXT.joined(self.sides, self.relation)

    def latex(self) -> str:
        return LATEX.joined(self.sides, self.relation)

    def mathml(self) -> str:
        """A <math> element, which browsers set without scripts."""
        return f'<math displaystyle="true">{MATHML.joined(self.sides, self.relation)}</math>'


@dataclass(frozen=True)
class Section:
    """`caption` and `text` are plain text."""

    caption: str
    text: str
    equations: tuple[Equation, ...]


def as_text(title: str, sections: Sequence[Section], width: int = 100) -> str:
    lines = [title, "=" * len(title)]
    for section in sections:
        lines += ["", section.caption, "-" * len(section.caption), *textwrap.wrap(printable(section.text), width)]
        lines += [""] if section.text and section.equations else []
        remarked = [_columns(str(equation)) for equation in section.equations if equation.remark]
        column = max((size for size in remarked if size < 40), default=0)
        for equation in section.equations:
            line = str(equation)
            line += " " * max(column + 4 - _columns(line), 4) + printable(equation.remark) if equation.remark else ""
            lines += _wrapped(line, width)
    return "\n".join(lines) + "\n"


def _columns(line: str) -> int:
    return len(re.sub("[\u0300-\u036f]", "", line))


def _wrapped(line: str, width: int) -> list[str]:
    """Break before a sign, inside as few brackets as will do."""
    lines, line = [], " " * 4 + line
    while _columns(line[: 2 * width]) > width:
        head = line[: 3 * width]
        depths = list(accumulate((c in "([⟨") - (c in ")]⟩") for c in head))
        signs = [found.start() for found in re.finditer(r"(?<=\S) [-+=/] ", head)]
        if not signs:
            break
        fitting = [place for place in signs if width // 4 < _columns(head[:place]) <= width] or signs[:1]
        *_, cut = max((-depths[place], head[place + 1] != "/", place) for place in fitting)
        lines.append(line[:cut])
        line = " " * 7 + line[cut:]
    return [*lines, line]


_PREAMBLE = r"""\documentclass[11pt]{article}
\usepackage[margin=2.2cm]{geometry}
\usepackage{amsmath}
\setlength{\parindent}{0pt}
% An equation that may run over several lines, and a remark.
\newcommand{\equationline}[2]{\par\smallskip{\raggedright\leftskip=4em\parindent=-2em\lineskiplimit=4pt\lineskip=4pt
  $\displaystyle #1$\hskip 2em{\small\ttfamily #2}\par}\smallskip}
\begin{document}"""


def as_latex(title: str, sections: Sequence[Section]) -> str:
    lines = [_PREAMBLE, rf"\section*{{{_latex_text(title)}}}"]
    for section in sections:
        lines += ["", rf"\subsection*{{{_latex_text(section.caption)}}}", _latex_text(section.text)]
        lines += [rf"\equationline{{{e.latex()}}}{{{_latex_text(e.remark, code=True)}}}" for e in section.equations]
    return "\n".join([*lines, r"\end{document}", ""])


def _latex_text(text: str, code: bool = False) -> str:
    def escaped(c: str) -> str:
        if (c.isascii() and c.isalnum()) or c in " .,:;()+-*/='!?[]" or is_latin(c):
            return c
        if not (c.isascii() and c.isprintable()):
            return f"[U+{ord(c):04X}]"
        return rf"\symbol{{{ord(c)}}}" if code else rf"\texttt{{\symbol{{{ord(c)}}}}}"

    return "".join(map(escaped, text))


def as_aligned(sections: Sequence[Section]) -> str:
    """The equations alone, as a formula for each section; KaTeX refuses a very long one."""
    formulas = []
    for section in sections:
        rows = [rf"&\textbf{{{section.caption}}}"]
        for equation in section.equations:
            remark = rf"\qquad {LATEX.m.word(equation.remark)}" if equation.remark else ""
            rows.append(rf"&\quad {equation.latex()}{remark}")
        formulas.append("$$\\begin{aligned}\n" + " \\\\\n".join(rows) + "\n\\end{aligned}$$")
    return "\n".join(formulas)


def as_markdown(title: str, sections: Sequence[Section], github: bool = True) -> str:
    """GitHub takes mathematics verbatim only between backticks, which Jupyter does not know."""
    inline, block = ("$`{}`$", "```math\n{}\n```") if github else ("${}$", "$${}$$")
    parts = [f"## {title}"]
    for section in sections:
        parts += [f"### {section.caption}", re.sub(r"([\\`*_\[\]<>$&|~#])", r"\\\1", printable(section.text))]
        for equation in section.equations:
            if equation.remark:
                parts.append("- " + inline.format(rf"\displaystyle {equation.latex()}") + f": {_code(equation.remark)}")
            else:
                parts.append(block.format(equation.latex()))
    return "\n\n".join(filter(None, parts)) + "\n"


def _code(text: str) -> str:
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
