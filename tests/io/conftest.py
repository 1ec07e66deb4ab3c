import pytest


@pytest.fixture
def saved(tmp_path):
    """Save text or bytes, and give the path."""

    def save(content, name="edges.csv"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@pytest.fixture
def counts():
    """A network's edges as {(source, target): count}."""
    return lambda network: {(a, b): w for a, b, w, *_ in network.edges().itertuples(index=False)}
