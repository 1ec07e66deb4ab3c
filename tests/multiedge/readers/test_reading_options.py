import inspect
import subprocess
import sys
from typing import Annotated

import typer
from typer.testing import CliRunner

from multiedge.cli.reading import with_network
from multiedge.readers import read

app = typer.Typer()


@app.command()
@with_network
def show(read_network, times: Annotated[int, typer.Option("-n")] = 1, quoted: "bool" = False):
    """Print the network."""
    print(f"{read_network()!r}" * times, quoted)


def run(*arguments, **keywords):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False, **keywords).output


def test_flags_reach_the_reader_and_the_command(saved):
    edges, skim = saved("9 a b\n9 b a\n9 a a\n"), saved("from,to,minutes\na,b,3\n", "skim.csv")
    flags = ["--source", 2, "--target", 3, "--count-rows", "--no-self-loops", "--kind", "undirected"]
    output = run(edges, *flags, "--pair-data", f"distance={skim}", "--pair-data", skim, "-n", 2, "--quoted")
    assert (
        output
        == "<Network: undirected, 2 nodes, 1 edge, 2 events; pair attributes: column_1, distance, minutes>" * 2
        + " True\n"
    )


def test_standard_input():
    assert "3 nodes, 2 edges, 7 events" in run("-", input="a,b,3\nb,c,4\n")


def test_edges_are_optional(saved):
    assert "targets only" in run("--nodes", saved("id,strength\na,1\nb,1\n"))


def test_every_keyword_of_read_is_a_flag():
    assert set(inspect.signature(read).parameters) == set(inspect.signature(show).parameters) - {"times", "quoted"}
    assert "Reading" in run("--help")


def test_heavy_libraries_load_late():
    script = (
        "import sys, multiedge.cli.reading\n"
        "assert not {'numpy', 'pandas'} & set(sys.modules)\n"
        "import multiedge.readers\n"
        "assert not {'scipy', 'sympy', 'h5py', 'networkx', 'igraph', 'openpyxl', 'xlrd', 'polars'} & set(sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stderr == ""
