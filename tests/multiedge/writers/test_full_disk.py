"""A write that fails part of the way raises, and keeps the old file."""

import subprocess
import sys

import pytest

from multiedge import InputError, read

# A limit on the size of files stands in for a full disk. It binds the whole process, which is therefore another one.
SCRIPT = """
import resource, sys
import numpy as np
from multiedge import InputError, read

network = read(np.random.default_rng(0).integers(1, 10**9, (40, 40)))
resource.setrlimit(resource.RLIMIT_FSIZE, (3000, 3000))
for path in sys.argv[1:]:
    try:
        network.write(path)
    except InputError as error:
        print(error)
"""


@pytest.mark.slow
def test_a_full_disk_keeps_the_old_file(tmp_path):
    for library in ("resource", "h5py", "networkx", "openpyxl", "pyarrow"):
        pytest.importorskip(library)
    paths = [
        tmp_path / f"n.{suffix}" for suffix in ("csv", "csv.gz", "graphml", "mtx", "net", "omx", "parquet", "xlsx")
    ]
    for path in paths:
        path.write_text("old")
    run = subprocess.run([sys.executable, "-B", "-c", SCRIPT, *paths], capture_output=True, text=True, timeout=120)
    assert run.stderr == ""
    assert [line.partition(": ")[0] for line in run.stdout.splitlines()] == [f"Cannot write {path}" for path in paths]
    assert {path: path.read_text() for path in tmp_path.iterdir()} == dict.fromkeys(paths, "old")


def test_any_label_survives_pajek_and_graphml_refuses_what_it_cannot_hold(tmp_path):
    labels = ['say "a"', "&#34;", "a\nb", "% c", "*Arcs", "back\\", "[1]", "a\x01b", "Zürich"]
    network = read([(label, "x", 10**14 + 1) for label in labels])
    network.write(tmp_path / "n.net")
    assert read(tmp_path / "n.net").edges().equals(network.edges())
    pytest.importorskip("networkx")
    with pytest.raises(InputError, match="control character"):
        network.write(tmp_path / "n.graphml")
