"""The status line: on a terminal only, and never among the results."""

import io
import sys
import threading

import pytest
from report_cases import case

from multiedge import progress
from multiedge.cli import main
from multiedge_numeric.progress import doing, listening


class Terminal(io.StringIO):
    def __init__(self):
        super().__init__()
        self.awaited, self.arrived = "", threading.Event()

    def isatty(self):
        return True

    def write(self, text):
        if self.awaited in text:
            self.arrived.set()
        return super().write(text)


@pytest.fixture
def terminal(monkeypatch):
    """A test puts it in the place of standard error itself, since pytest does so after the fixtures."""
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(progress, "DELAY", 0.0)
    return Terminal()


def test_the_line_moves_while_the_work_blocks_and_results_stay_apart(terminal, monkeypatch, capsys):
    monkeypatch.setattr(sys, "stderr", terminal)
    terminal.awaited = "[red]Sweeping: 5%"
    with progress.in_progress("Starting"):
        doing("[red]Sweeping: 5%")
        assert terminal.arrived.wait(60)
        print("a result")
    assert capsys.readouterr().out == "a result\n"
    assert terminal.getvalue().endswith("\x1b[2K")  # the line is erased


def test_nothing_is_shown_in_a_pipe_or_if_it_is_not_wanted(terminal, monkeypatch, capsys):
    with progress.in_progress("Starting"):
        doing("Sweeping")
    assert capsys.readouterr().err == ""
    monkeypatch.setattr(sys, "stderr", terminal)
    with progress.in_progress("Fitting", False), progress.in_progress("Reading"):
        doing("Sweeping")
    assert terminal.getvalue() == ""


@pytest.mark.filterwarnings("ignore::multiedge.MultiedgeWarning")
@pytest.mark.parametrize(
    ("command", "step"),
    [
        ("inspect edges.csv", "Reading the edges"),
        ("test town.fit --spread fitted", "Visiting all pairs: 0%"),
        ("project town.fit --side source", "Computing tails: 100%"),
        ("sample town.fit -n 4", "Drawing: 50%"),
        ("structure town.fit -s disparity -n 4", "Measuring the draws: 50%"),
        pytest.param("verify town.fit", "Verifying", marks=pytest.mark.slow),
        pytest.param("report town.fit -o town.html --draws 2", "Drawing the charts", marks=pytest.mark.slow),
    ],
)
def test_each_command_reports_its_steps(command, step, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    case("given-target").save("town.fit")
    case("given-target").network.write("edges.csv")
    steps = []
    with listening(steps.append), pytest.raises(SystemExit, match="0"):
        main(command.split())
    assert step in steps
