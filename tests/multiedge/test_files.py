"""Outputs appear whole, keep what the old file had, and leave nothing behind."""

import errno
import os
import signal
import stat
import subprocess
import sys
import threading
from pathlib import Path

import pytest

import multiedge as me
from multiedge.files import atomic, check_outputs

posix = pytest.mark.skipif(os.name != "posix", reason="needs modes, signals and devices")


def write(path, text):
    with atomic(path) as scratch:
        scratch.write_text(text)


@posix
@pytest.mark.parametrize("mode", [0o600, 0o664, 0o444])
def test_a_replaced_file_keeps_its_mode_and_is_never_more_open(mode, saved):
    path = saved("old")
    path.chmod(mode)
    with atomic(path) as scratch:
        assert stat.S_IMODE(scratch.stat().st_mode) == 0o600
        scratch.write_text("new")
    assert (path.read_text(), stat.S_IMODE(path.stat().st_mode)) == ("new", mode)


@posix
def test_a_new_file_has_the_usual_mode(saved, tmp_path):
    write(tmp_path / "new.csv", "new")
    assert (tmp_path / "new.csv").stat().st_mode == saved("plain").stat().st_mode


@posix
@pytest.mark.parametrize("name", ["SIGTERM", "SIGHUP"])
def test_a_process_that_is_ended_while_writing_leaves_the_old_file_alone(name, saved, tmp_path):
    path = saved("old")
    script = (
        "import signal, sys\nfrom multiedge.files import atomic\n"
        f"signal.signal(signal.{name}, signal.SIG_DFL)\n"
        f"with atomic(sys.argv[1]) as scratch:\n scratch.write_text('half')\n signal.raise_signal(signal.{name})"
    )
    assert subprocess.run([sys.executable, "-c", script, path]).returncode == -signal.Signals[name]
    assert {file.name: file.read_text() for file in tmp_path.iterdir()} == {path.name: "old"}


def test_a_programs_own_handler_stays_and_threads_can_write(tmp_path):
    before = signal.signal(signal.SIGTERM, print)
    try:
        with atomic(tmp_path / "a"):
            assert signal.getsignal(signal.SIGTERM) is print
        assert signal.getsignal(signal.SIGTERM) is print
    finally:
        signal.signal(signal.SIGTERM, before)
    thread = threading.Thread(target=write, args=(tmp_path / "b", "text"))
    thread.start()
    thread.join()
    assert (tmp_path / "b").read_text() == "text"


@posix
def test_a_pipe_gets_the_bytes_and_stays_a_pipe(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    reader = os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)
    write(pipe, "text")
    assert (os.read(reader, 10), pipe.is_fifo()) == (b"text", True)
    os.close(reader)


def test_a_folder_that_takes_no_file_is_refused_beforehand(tmp_path, monkeypatch):
    def refuse(*_, **__):
        raise OSError(errno.EROFS, "Read-only file system")

    monkeypatch.setattr(Path, "touch", refuse)
    with pytest.raises(me.InputError, match=r"Cannot write .*out\.csv: Read-only file system"):
        check_outputs({"--pairs": tmp_path / "out.csv"}, [])
