"""multiedge demo"""

import os
from pathlib import Path
from typing import Annotated

import typer

from multiedge.demo import CONSTRAINTS, TITLE, check_results, write_city


def demo(
    folder: Annotated[Path, typer.Argument(help="Where to write the files.")] = Path("multiedge-demo"),
) -> None:
    """Write a synthetic city, derive a model of its trips, fit it, and report what is surprising."""
    from multiedge.api import Model
    from multiedge.readers import read

    saved, page = folder / "city.fit", folder / "report.html"
    check_results(saved, page)
    edges, nodes = write_city(folder)
    network = read(edges, nodes=nodes)
    _step("1. The data", f"{network.n_events:,} trips among the {network.n_nodes} zones of a synthetic city:")
    print(f"    {edges}\n    {nodes}\n")

    _step("2. The model", "It fixes each zone's trips, the distance travelled, and the trips within districts:")
    print("".join(f"    {line}\n" for line in CONSTRAINTS))
    print("The last is not built in. From these three lines, sympy derives:\n")
    model = Model(*CONSTRAINTS)
    for section in model.derive().sections():
        if section.caption != "Jacobian":
            print(section.caption)
            for equation in section.equations:
                print(f"    {equation!s:<12}  {equation.remark}".rstrip())
            print()

    fit = model.fit(network)
    _step("3. The fit", f"{fit.summary()}\n")
    fit.save(saved)
    fit.report(page, title=TITLE)

    declarations = " ".join(f"-c {_quoted(line)}" for line in CONSTRAINTS)
    _step("4. Your turn", "Put your own files in place of these (source,target,weight, and id with any attributes):")
    print(f"    multiedge fit {_quoted(edges)} --nodes {_quoted(nodes)} {declarations} --save my.fit")
    print("    multiedge report my.fit -o my.html\n")
    print(f"The fit is saved as {saved}. Open its report in a browser:\n    {page.resolve().as_uri()}")


def _step(heading: str, text: str) -> None:
    typer.secho(heading, bold=True)
    print(text, flush=True)


def _quoted(argument: object) -> str:
    """As the user's shell needs it."""
    import shlex
    import subprocess

    return subprocess.list2cmdline([str(argument)]) if os.name == "nt" else shlex.quote(str(argument))
