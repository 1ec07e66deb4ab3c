"""What `Model.derive` returns: a model's equations, and the page that shows them."""

from collections.abc import Sequence

from multiedge_derive.errors import InputError
from multiedge_derive.language.declarations import Constraint
from multiedge_derive.theory import extras
from multiedge_derive.theory.derivation import Derivation, system_of
from multiedge_derive.theory.page import Page
from multiedge_derive.typeset import document
from multiedge_derive.typeset.document import Section

FORMATS = ("text", "latex", "markdown", "html", "python")


class Theory(Derivation):
    """Everything that sympy derives from a model's declarations, with no data.

    Attributes are sympy expressions; those of one pair are for the pair (i, j), in the symbols of `multipliers` and
    `data`. They are built on stable named functions, so `.subs(...).evalf()` is right at any rate. `unfolded` has the
    same attributes in exp and log. Printing it, or showing it in Jupyter, gives the derivation as a page.
    """

    def sections(
        self,
        show: str | Sequence[str] = (),
        *,
        statistics: str | Constraint | Sequence[str | Constraint] = (),
        nodes: int | None = None,
        order: int = 4,
    ) -> tuple[Section, ...]:
        """The page, in parts.

        Parameters
        ----------
        show : str or sequence of str, optional
            Adds any of jacobian, cumulants, fluctuations, entropies, limits, finite, microcanonical and kernels,
            or all.
        statistics : str, Constraint or a sequence of them, optional
            Adds the moments of other declarations.
        nodes : int, optional
            Adds the system written out for so many nodes.
        order : int, default 4
            The highest cumulant to show.

        Returns
        -------
        tuple of Section
            Each has a `caption`, a `text`, and `equations` that have `latex()` and `mathml()`.

        Raises
        ------
        InputError
            If a section is unknown, or `nodes` or `order` is out of range.
        """
        show = [show] if isinstance(show, str) else list(show)
        statistics = [statistics] if isinstance(statistics, str | Constraint) else list(statistics)
        return tuple(extras.sections(Page(self), show, statistics, nodes, order))

    def render(
        self,
        format: str = "text",
        show: str | Sequence[str] = (),
        *,
        statistics: str | Constraint | Sequence[str | Constraint] = (),
        nodes: int | None = None,
        order: int = 4,
    ) -> str:
        """The page as one text.

        Parameters
        ----------
        format : {"text", "latex", "markdown", "html", "python"}
            Plain text, a LaTeX document, GitHub's Markdown or an HTML fragment; or the kernels alone, as Python.
        show, statistics, nodes, order : optional
            As in `sections`.

        Returns
        -------
        str

        Raises
        ------
        InputError
            If the format is unknown, or "python" is asked for more than the kernels.
        """
        if format not in FORMATS:
            raise InputError(f"There is no format {format!r}. Use {', '.join(FORMATS[:-1])} or {FORMATS[-1]}.")
        if format == "python":
            if show or statistics or nodes is not None:
                raise InputError("The python format holds the kernels alone. Show other sections in another format.")
            from multiedge_numeric.kernels.export import python_source  # loads scipy

            return python_source(system_of(self), self.kind, self.ensemble)
        sections = self.sections(show, statistics=statistics, nodes=nodes, order=order)
        if format == "html":
            return document.as_html(sections)
        title = Page(self).title
        if format == "latex":
            return document.as_latex(title, sections)
        if format == "markdown":
            return document.as_markdown(title, sections)
        return document.as_text(title, sections)

    def __str__(self) -> str:
        return self.render().rstrip("\n")

    def __repr__(self) -> str:
        return f"<Theory of {', '.join(c.name for c in system_of(self).constraints)}: {Page(self).title.lower()}>"

    def _repr_markdown_(self) -> str:
        return document.as_markdown(Page(self).title, self.sections(), github=False)

    def _repr_latex_(self) -> str:
        return document.as_aligned(self.sections())
