import pytest

from multiedge.cli import main

FIT = "fit e.csv -c strength"


@pytest.mark.parametrize(
    "command",
    [
        f"{FIT} --save e.csv",
        f"{FIT} --pairs ./e.csv",
        f"{FIT} --pairs link.csv",
        f"{FIT} --nodes other --multipliers other",
        f"{FIT} --pair-data distance=other:km --pairs other",
        f"{FIT} --known-pairs other --save other",
        f"{FIT} --pairs new.csv --multipliers new.csv",
        "sample other -o other",
        "test other --backbone other",
        "test other -o new.csv --backbone new.csv",
        "structure other -o other",
        "report other -o other",
    ],
)
def test_an_output_never_overwrites_an_input_or_another_output(command, saved, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "link.csv").hardlink_to(saved("a,b,1\nb,a,2\n", "e.csv"))
    saved("kept", "other")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(SystemExit) as stop:
        main(command.split())
    assert stop.value.code == 2
    assert "would overwrite" in capsys.readouterr().err
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
