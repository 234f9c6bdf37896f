"""Phrases that the messages of this package share."""

import difflib
from collections.abc import Iterable
from typing import SupportsFloat

from jaxur.errors import option as option


def plural(number: SupportsFloat, noun: str) -> str:
    return f"{float(number):,.0f} {noun}{'' if number == 1 or noun.endswith('series') else 's'}"


def quoted(value: object) -> str:
    text = str(value)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listing(values: Iterable[object], most: int = 8) -> str:
    values = list(values)
    shown = ", ".join(quoted(value) for value in values[:most])
    return shown if len(values) <= most else f"{shown} and {len(values) - most:,} more"


def suggestion(wanted: object, choices: Iterable[object]) -> str:
    known = [str(choice) for choice in choices]
    close = difflib.get_close_matches(str(wanted), known[:5000], n=1)
    return (f"Did you mean {quoted(close[0])}? " if close else "") + f"The choices are {listing(known, 20)}."
