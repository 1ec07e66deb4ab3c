"""A fit as one HTML page that needs no network and runs no script."""

from typing import TYPE_CHECKING

from multiedge.files import PathLike, atomic, check_writable
from multiedge_derive.errors import InputError

if TYPE_CHECKING:
    from multiedge.fitting.solution import Fit


def report(
    fit: "Fit",
    path: PathLike,
    *,
    title: str | None = None,
    alpha: float = 0.05,
    correction: str = "benjamini-hochberg",
    draws: int | None = None,
    seed: int = 0,
) -> None:
    """Write the backbone, the most surprising pairs, charts with their bands, the model, its equations and checks.

    `alpha` and `correction` are those of `Fit.test`. The bands come from `draws` networks: by default 100, and down
    to 20 for large ones. A fit that fails verification raises, and nothing is written.
    """
    import jinja2

    from multiedge.display import page

    if title is not None and not isinstance(title, str):
        raise InputError(f"The title is a {type(title).__name__}. Give text.")
    check_writable(path)
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("multiedge"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters |= {"number": page.number, "p_value": page.p_value}
    text = environment.get_template("report.html").render(page.contents(fit, title, alpha, correction, draws, seed))
    with atomic(path) as scratch:
        scratch.write_bytes(text.encode(errors="backslashreplace"))
