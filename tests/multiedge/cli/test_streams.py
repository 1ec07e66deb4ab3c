"""Standard output, devices, and what a shell expects of a command."""

import io
import os
import subprocess
import sys

import pandas as pd
import pytest

import multiedge as me
from multiedge.cli import main

EDGES = "source,target,weight\n東京,Łódź,3\nŁódź,東京,1\n東京,c,2\nc,Łódź,2\n"
IDS = {"東京", "Łódź", "c"}


@pytest.fixture(autouse=True)
def folder(saved, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    me.Model().fit(saved(EDGES)).save("a.fit")


@pytest.mark.parametrize("command", ["sample a.fit -n 20 --seed 1", "test a.fit", "fit edges.csv --pairs -"])
def test_tables_on_standard_output_are_utf8_under_any_code_page(command, monkeypatch):
    narrow = io.TextIOWrapper(io.BytesIO(), "cp1252")
    monkeypatch.setattr(sys, "stdout", narrow)
    with pytest.raises(SystemExit) as stop:
        main(command.split())
    assert stop.value.code == 0
    assert set(pd.read_csv(io.BytesIO(narrow.buffer.getvalue()))["source"]) == IDS
    assert not os.path.exists("-")


def test_the_summary_makes_way_for_a_table(run):
    status, out, err = run("fit", "edges.csv", "--multipliers", "-")
    assert (status, out.split(",")[0], "Log-likelihood" in err) == (0, "constraint", True)
    status, out, err = run("fit", "edges.csv", "--pairs", "-", "--json")
    assert (status, out, "--pairs and --json would both write" in err) == (2, "", True)


@pytest.mark.parametrize(
    "command", ["sample a.fit -o {0}", "test a.fit -o {0}", "fit edges.csv --pairs {0} --save {0}"]
)
def test_an_output_can_be_thrown_away(command, run):
    assert run(*command.format(os.devnull).split())[0] == 0
    assert not os.path.isfile(os.devnull)


@pytest.mark.slow
@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
@pytest.mark.parametrize("command", ["test a.fit", "derive", "--help"])
def test_a_full_standard_output_gets_a_message(command):
    with open("/dev/full", "w") as full:
        line = [sys.executable, "-m", "multiedge", *command.split()]
        ended = subprocess.run(line, stdout=full, stderr=subprocess.PIPE, text=True)
    assert ended.returncode == 2
    assert ended.stderr == "Error: Cannot write standard output: No space left on device. Free some space.\n"


@pytest.mark.parametrize("command", [[], ["fit"], ["test"]])
def test_h_is_help(command, run):
    assert run(*command, "-h") == run(*command, "--help")
    assert run(*command, "-h")[0] == 0


def test_the_shell_can_complete_a_flag(run, monkeypatch):
    monkeypatch.setenv("_MULTIEDGE_COMPLETE", "complete_bash")
    monkeypatch.setenv("COMP_WORDS", "multiedge test --thr")
    monkeypatch.setenv("COMP_CWORD", "2")
    assert run()[1].split() == ["--threads"]


def test_threads_change_no_test(run):
    assert run("test", "a.fit", "--threads", 1) == run("test", "a.fit")


@pytest.mark.parametrize(
    "command", ["test a.fit -o", "sample a.fit --seed 1 -o", "structure a.fit -s edges -o", "fit edges.csv --pairs"]
)
@pytest.mark.parametrize(
    ("name", "reader", "library"), [("t.xlsx", pd.read_excel, "openpyxl"), ("t.parquet", pd.read_parquet, "pyarrow")]
)
def test_a_table_has_the_format_that_its_name_says(command, name, reader, library, run):
    pytest.importorskip(library)
    assert [run(*command.split(), path)[0] for path in (name, "t.csv", "t.graphml")] == [0, 0, 2]
    found, wanted = reader(name).replace("", None), pd.read_csv("t.csv")
    pd.testing.assert_frame_equal(found.dropna(axis=1), wanted.dropna(axis=1), check_dtype=False)
