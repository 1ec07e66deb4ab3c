"""Parameters estimated in coupled models, against fits that hold them on either side of the estimate."""

import numpy as np
import pandas as pd
import pytest

import multiedge as me

MUTUAL = "mutual = occupied * reverse.occupied"
SLOW = pytest.mark.slow


def synthetic(n_layers):
    rng = np.random.default_rng(1)
    x, y = 5 * rng.random((2, 10))
    nodes = pd.DataFrame({"id": list("abcdefghij"), "x": x, "y": y, "mass": rng.lognormal(0, 1, 10)})
    means = 4 * np.exp(-0.7 * np.hypot(x[:, None] - x, y[:, None] - y) ** 0.7)
    counts = rng.negative_binomial(1.5, 1.5 / (1.5 + means), (n_layers, 10, 10))
    layer, i, j = np.nonzero(counts)
    ids = nodes["id"].to_numpy()
    edges = pd.DataFrame({"source": ids[i], "target": ids[j], "weight": counts[layer, i, j]})
    if n_layers == 1:
        return me.read(edges, nodes=nodes)
    return me.read(edges.assign(year=2000 + layer), nodes=nodes, layer="year")


@pytest.mark.parametrize(
    ("n_layers", "constraints", "options"),
    [
        (1, [MUTUAL], {"law": "weighted:M"}),
        (3, ["partners = aggregate.occupied", "decay = t * distance**p"], {"parameters": {"p": 1}}),
        pytest.param(3, ["partners = aggregate.occupied"], {"law": "weighted:M"}, marks=SLOW),
        pytest.param(1, ["returned = min(t, reverse.t)"], {"law": "weighted:M"}, marks=SLOW),
        pytest.param(1, ["answered = t * reverse.occupied * distance**p"], {"parameters": {"p": 1}}, marks=SLOW),
        pytest.param(1, [MUTUAL], {"prior": "target.mass**b", "parameters": {"b": 1}}, marks=SLOW),
        pytest.param(1, [MUTUAL], {"law": "z = 1 / (t + a)**2", "parameters": {"a": 1}}, marks=SLOW),
    ],
)
def test_the_estimate_and_its_error_are_those_of_the_profile(n_layers, constraints, options):
    network = synthetic(n_layers)
    model = me.Model(*constraints, **options)
    fit = model.fit(network)
    ((name, value),) = fit.parameters.items()
    error = fit.standard_errors()[name]

    step = error / 200
    below, above = (model.fit(network, hold={name: value + side}).log_likelihood for side in (-step, step))
    fall = 2 * fit.log_likelihood - below - above
    assert abs(above - below) < 0.02 * fall  # the top of the parabola is within 1% of a step
    assert step / np.sqrt(fall) == pytest.approx(error, rel=1e-3)


def test_a_parameter_in_a_statistic_must_be_held():
    model = me.Model(MUTUAL, "curve = log(a + t)", parameters={"a": 1})
    with pytest.raises(me.InputError, match="--hold a=X"):
        model.fit(synthetic(1))
