import pytest


@pytest.fixture
def counts():
    """A network's edges as {(source, target): count}."""
    return lambda network: {(a, b): w for a, b, w, *_ in network.edges().itertuples(index=False)}
