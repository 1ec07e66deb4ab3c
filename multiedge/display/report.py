"""A fit as one HTML page that needs no network and runs no script."""

from multiedge.display.report_choices import Choices
from multiedge.files import PathLike, atomic, check_writable
from multiedge.fitting.solution import Solution
from multiedge.progress import in_progress
from multiedge_derive.errors import InputError


@in_progress("Making the report")
def write_report(solution: Solution, path: PathLike, choices: Choices) -> None:
    """Fill the template and write it. A solution that fails verification raises, and nothing is written."""
    import jinja2

    from multiedge.display.page import numbers
    from multiedge.display.page.contents import contents

    if not isinstance(choices.title, str | None):
        raise InputError(f"The title is a {type(choices.title).__name__}. Give text.")
    check_writable(path)
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("multiedge"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters |= {"number": numbers.number, "good_number": numbers.good_number, "p_value": numbers.p_value}
    text = environment.get_template("report.html").render(contents(solution, choices))
    with atomic(path) as scratch:
        scratch.write_bytes(text.encode(errors="backslashreplace"))
