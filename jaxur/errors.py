"""What jaxur raises and warns with."""

from numbers import Real


class InputError(ValueError):
    """A file, table or argument that cannot be used. The message gives the place, the cause and the remedy."""


class JaxurWarning(UserWarning):
    """Something about the data or a result that the user should know before relying on it."""


def whole_number(name: str, value: object, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, Real) or not float(value).is_integer() or value < least:
        raise InputError(f"{name} must be a whole number of {least} or more; it is {value!r}.")
    return int(value)  # type: ignore[call-overload]


def wants_float32(precision: object) -> bool:
    if precision not in ("float64", "float32"):
        raise InputError(f"precision is {precision!r}; it must be 'float64' or 'float32'.")
    return precision == "float32"


def tail_probability(level: float) -> float:
    """The probability in each tail of a central interval."""
    if not 0 < level < 1:
        raise InputError(f"level must lie between 0 and 1, such as 0.95; it is {level!r}.")
    return (1 - level) / 2
