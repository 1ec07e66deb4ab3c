import shlex
import subprocess
import sys

import pytest
from report_cases import case

import multiedge as me
from multiedge import city as generator
from multiedge.demo import check_results, write_city


def test_the_demo_and_the_commands_that_it_shows(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    status, out, error = run("demo", "my city")
    folder = tmp_path / "my city"
    assert (status, error) == (0, "")
    assert {path.name for path in folder.iterdir()} == {"edges.csv", "nodes.csv", "city.fit", "report.html"}
    assert "ln Z" in out and out.endswith("report.html\n")
    check_results(folder / "city.fit", folder / "report.html")  # a second demo may replace them
    fit, report = (shlex.split(line)[1:] for line in out.splitlines() if line.startswith("    multiedge "))
    assert run(*fit)[0] == 0 and report[:2] == ["report", fit[-1]]
    assert me.load(fit[-1]).entropy == pytest.approx(me.load(folder / "city.fit").entropy)


def test_the_city_has_what_was_planted(gravity):
    edges = gravity.test().backbone().edges()
    found = set(zip(edges.source, edges.target, strict=True))
    assert sum((b, a) in found for a, b in found) == 2 * generator.EXPRESS_LINES
    assert gravity.multipliers["cost"] == pytest.approx(generator.DECAY, rel=0.1)
    assert (gravity.network.n_nodes, gravity.network.kind, gravity.network.self_loops) == (60, "directed", False)


def test_the_city_is_always_the_same(tmp_path):
    first = [path.read_bytes() for path in write_city(tmp_path / "a")]
    for folder in "ab":
        assert [path.read_bytes() for path in write_city(tmp_path / folder)] == first


@pytest.mark.parametrize("name", ["edges.csv", "nodes.csv", "city.fit", "report.html"])
def test_a_file_of_the_users_is_never_replaced(name, run, tmp_path):
    (tmp_path / name).write_text("mine")
    status, _, error = run("demo", tmp_path)
    assert status == 2 and name in error
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_nor_is_another_fit_or_a_file_in_place_of_the_folder(city, run, tmp_path):
    for fit in (case("total"), me.Model("cost").fit(city)):
        fit.save(tmp_path / "city.fit")
        assert run("demo", tmp_path)[0] == 2
    status, _, error = run("demo", tmp_path / "city.fit")
    assert status == 2 and "Name another folder" in error


def test_these_modules_import_nothing_heavy():
    modules = ", ".join(f"multiedge.{n}" for n in ("demo", "cli", "cli.demo"))
    heavy = {"numpy", "sympy", "pandas", "matplotlib", "jinja2"}
    code = f"import sys, {modules}; print(sorted({heavy} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "[]\n"
