"""A summary prints no more digits than are good."""

import re
from decimal import Decimal

import pytest
from theory_cases import network

import multiedge as me
from multiedge.display.digits import shown
from multiedge.display.page.numbers import good_number


@pytest.mark.parametrize(
    "value, error, text",
    [
        (0.123456789, 0.0, "0.12345679"),
        (0.123456789, 4e-5, "0.1235"),
        (0.123456789, 6e-5, "0.123"),
        (-12345.678, 30.0, "-1.23e+04"),
        (3e-17, 1e-15, "0"),
        (0.31, 2.0, "0.3 +- 2"),
        (float("-inf"), 1.0, "-inf"),
    ],
)
def test_a_number_is_cut_at_its_error(value, error, text):
    assert shown(value, error, 8) == text


def test_the_report_cuts_them_too():
    assert good_number(-1234567.89, 1e-3, 6) == "−1,234,568"
    assert good_number(-1234567.89, 30.0, 6) == "−1.2346e+06"
    assert good_number(0.0512345, 2e-4, 5) == "0.051"


def figures_in(summary):
    lines = [line for line in summary.splitlines() if re.match(r"Log-likelihood|Entropy|total  |cost  |edges  ", line)]
    without_residuals = re.sub(r" \d\.\de[-+]\d\d  ", " ", "\n".join(lines))
    return re.findall(r"-?\d[\d.]*(?:e[-+]\d+)?", without_residuals.replace(",", ""))


@pytest.mark.parametrize("tolerance", [1e-2, 1e-4, 1e-6, 1e-8])
@pytest.mark.parametrize("hold", [{}, {"edges": 0.5}], ids=str)
@pytest.mark.parametrize("seed", [1, 2])
def test_every_digit_of_a_summary_is_that_of_a_far_tighter_fit(tolerance, hold, seed):
    model, data = me.Model("strength", "cost", "edges"), network(15, scale=4, seed=seed)
    printed = figures_in(model.fit(data, hold=hold, tolerance=tolerance).summary())
    exact = figures_in(model.fit(data, hold=hold, tolerance=1e-13).summary())
    assert len(printed) == len(exact) == 10
    for text, true in zip(printed, exact, strict=True):
        unit = Decimal(1).scaleb(Decimal(text).as_tuple().exponent)
        assert abs(Decimal(text) - Decimal(true)) <= unit


def test_a_tight_fit_keeps_its_digits_and_json_keeps_all():
    model, data = me.Model("strength", "cost"), network(15)
    tight, loose = model.fit(data, tolerance=1e-13), model.fit(data, tolerance=1e-2)
    assert f"{tight.multipliers['cost']:.8g}" in tight.summary()
    assert f"{tight.log_likelihood:.10g}" in tight.summary()
    assert f"{loose.multipliers['cost']:.8g}" not in loose.summary()
    assert loose.to_dict()["multipliers"]["cost"] == loose.multipliers["cost"]
