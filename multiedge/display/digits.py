"""Numbers with no more digits than their estimated errors leave good."""

import math

NEGLIGIBLE = 1e-6  # a number that is lost in a smaller error is shown as a plain 0


def good_digits(value: float, error: float, most: int) -> int:
    """The significant digits down to the last place whose unit is at least twice the error. 0 if there are none."""
    if error == 0 or value == 0 or not math.isfinite(value):
        return most
    if not math.isfinite(error):
        return 0
    first_place = math.floor(math.log10(abs(value)))
    last_place = math.ceil(math.log10(2 * error))
    return min(max(first_place - last_place + 1, 0), most)


def shown(value: float, error: float, most: int, separator: str = "") -> str:
    """To at most so many digits. A number with no good digit comes with its error."""
    digits = good_digits(value, error, most)
    if digits:
        return f"{value:{separator}.{digits}g}"
    if error < NEGLIGIBLE and abs(value) < 2 * error:
        return "0"
    return f"{value:.1g} +- {error:.1g}"
