"""Numbers as the report writes them."""

import math

from markupsafe import Markup

from multiedge.display.digits import good_digits, shown

PLAIN_FROM, PLAIN_BELOW = 1e-4, 1e15  # numbers of other sizes are written with an exponent
MOST_MANTISSA_DIGITS = 5


def good_number(value: float, error: float, digits: int = 3) -> str:
    """As `number`, without the digits that this error spoils."""
    every_digit = max(digits, len(f"{abs(value):.0f}"))
    good = good_digits(value, error, every_digit)
    if good == every_digit:
        return number(value, digits)
    return shown(value, error, every_digit, ",").replace("+-", "±").replace("-", "−")


def number(value: float | None, digits: int = 3) -> str:
    """To about so many digits, with every digit before the point and a true minus sign."""
    if value is None or math.isnan(value):
        return "–"
    if math.isinf(value):
        return "+∞" if value > 0 else "−∞"
    if value != 0 and not PLAIN_FROM <= abs(value) < PLAIN_BELOW:
        decimals = min(digits, MOST_MANTISSA_DIGITS) - 1
        return f"{value:.{decimals}e}".replace("-", "−").replace("e−0", "e−")
    magnitude = math.floor(math.log10(abs(value) or 1))
    needed = max(digits - 1 - magnitude, 0)
    decimals = next((n for n in range(needed) if value == round(value, n)), needed)  # 35.5 is not padded
    return f"{value + 0.0:,.{decimals}f}".replace("-", "−")  # adding 0.0 turns -0.0 into 0.0


def p_value(log10_p: float) -> str:
    """From its logarithm, since the smallest are far below any float. Below 0.001 it is a power of ten."""
    if log10_p > -3 or math.isinf(log10_p):
        return number(10**log10_p, 2)
    decimals = 1 if log10_p > -10 else 0  # two digits in the exponent
    return Markup("10<sup>{}</sup>").format(number(round(log10_p, decimals), 2))
