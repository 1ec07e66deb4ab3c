"""multiedge sample, test and structure."""

import io

import pandas as pd
import pytest
from brute_force import synthetic

import multiedge as me
from multiedge.cli import main


@pytest.fixture
def fit(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    fitted = me.Model("strength").fit(synthetic(14, mean=6))
    fitted.save("null.fit")
    return fitted


def run(line):
    with pytest.raises(SystemExit) as stopped:
        main(line.split())
    return stopped.value.code


def test_sample_writes_the_draws_of_the_library(fit, capsys):
    assert run("sample null.fit -n 3 --seed 5 --ensemble microcanonical -o draws.csv") == 0
    table = pd.read_csv("draws.csv")
    assert list(table) == ["sample", "source", "target", "weight"]
    for number, draw in enumerate(fit.sample(3, seed=5, ensemble="microcanonical")):
        assert table[table["sample"] == number].iloc[:, 1:].to_numpy().tolist() == draw.edges().to_numpy().tolist()
    printed = capsys.readouterr()
    assert not printed.out
    assert "Exact in every draw: total, strength." in printed.err


def test_test_writes_the_table_and_the_backbone(fit, capsys):
    assert run("test null.fit --absent --alpha 0.2 --backbone backbone.csv") == 0
    printed, result = capsys.readouterr(), fit.test(absent=True, alpha=0.2)
    assert printed.out.startswith("source,target,observed,expected,log10_p_above,log10_p_below,significant\n")
    pd.testing.assert_frame_equal(pd.read_csv(io.StringIO(printed.out)), result.table, check_dtype=False)
    assert len(pd.read_csv("backbone.csv")) == result.n_significant > 0
    assert "Over-dispersion" in printed.err


def test_structure_prints_a_summary_and_writes_every_row(fit, capsys):
    assert run("structure null.fit -s degree -s reciprocity -n 5 --seed 1 -o rows.csv") == 0
    assert "5 draws with seed 1" in capsys.readouterr().out
    assert pd.read_csv("rows.csv")["statistic"].value_counts().tolist() == [14, 14, 1]


@pytest.mark.parametrize(
    "line", ["sample missing.fit", "sample null.fit --ensemble exact", "test null.fit -o no/folder.csv"]
)
def test_bad_input_exits_with_2(fit, capsys, line):
    assert run(line) == 2
    assert capsys.readouterr().err.startswith("Error: ")
