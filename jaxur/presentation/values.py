"""Numbers, lists and NAME=VALUE pairs in flags. They are parsed, and never evaluated."""

import math
import re
from collections.abc import Sequence
from decimal import Decimal
from typing import Any

import typer

from jaxur.errors import InputError


def number(text: str, flag: str) -> float:
    """Also a percentage, such as 4.3%."""
    try:
        text = text.strip()
        value = float(Decimal(text[:-1]) / 100) if text.endswith("%") else float(text)
    except (ValueError, ArithmeticError):
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f"{flag} needs a number such as 0.25, but got {text!r}.")
    return value


def numbers(text: str, flag: str) -> list[float]:
    return list(dict.fromkeys(number(part, flag) for part in text.split(",")))


def named(given: Sequence[str] | None, flag: str, example: str) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for text in given or ():
        name, _, value = (part.strip() for part in text.partition("="))
        if not (name and value):
            raise InputError(f"{flag} takes a name and a value, such as {example}; it got {text!r}.")
        if name in pairs:
            raise InputError(f"{flag} gives {name} twice. Keep one.")
        pairs[name] = value
    return pairs


def assignments(given: Sequence[str] | None, flag: str) -> dict[str, float]:
    """From `--fix a=1 --fix b=2`, or `--fix a=1,b=2`."""
    parts = [part for text in given or () for part in re.split(r",(?=[^,]*=)", text)]
    return {name: number(value, f"{flag} {name}") for name, value in named(parts, flag, "kappa=0").items()}


def percent(share: float) -> str:
    return f"{100 * share:.3g}%"


def flag(panel: str, help: str, *names: str, **settings: Any) -> Any:
    """An option that `--help` lists under `panel`."""
    return typer.Option(*names, help=help, rich_help_panel=panel, **settings)
