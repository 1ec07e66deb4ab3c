import warnings

import pytest

import multiedge as me
from multiedge.cli import main
from multiedge.demo import CONSTRAINTS, write_city


@pytest.fixture(scope="session")
def city(tmp_path_factory):
    edges, nodes = write_city(tmp_path_factory.mktemp("city"))
    return me.read(edges, nodes=nodes)


@pytest.fixture(scope="session")
def gravity(city):
    return me.Model(*CONSTRAINTS).fit(city)


@pytest.fixture
def run(capsys):
    """Run a command, and return its exit status, standard output and standard error."""

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return stop.value.code, *capsys.readouterr()

    return run


@pytest.fixture
def quiet():
    """For models whose multipliers are knowingly not identified."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", me.MultiedgeWarning)
        yield


@pytest.fixture
def saved(tmp_path):
    """Save text or bytes, and give the path."""

    def save(content, name="edges.csv"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save
