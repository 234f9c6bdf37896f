"""What jaxur raises and warns with, in words for Python and for the command line."""

import shlex
from numbers import Real
from typing import NamedTuple, Self
from weakref import WeakValueDictionary

_FLAGS = {"report": "report-date", "covariates": "covariate", "fixed": "fix", "priors": "prior"}


class Wording(NamedTuple):
    """A part of a message that the command line spells differently. `argument` is the name that it stands for."""

    python: str
    shell: str
    argument: str | None = None


class Message(str):
    """A text that keeps its parts: `Message("Set ", option("time"), ".")`. As a string it is the text for Python.

    An f-string would flatten the parts, so join messages with `+` or in another `Message`.
    """

    parts: tuple[str | Wording, ...]

    def __new__(cls, *parts: object) -> Self:
        flat = tuple(piece for part in parts for piece in _pieces(part))
        message = super().__new__(cls, "".join(x.python if isinstance(x, Wording) else x for x in flat))
        message.parts = flat
        if any(isinstance(part, Wording) for part in flat):
            _in_use.setdefault(str.__str__(message), message)
        return message

    @classmethod
    def of(cls, text: object) -> "Message":
        """The message of an error, warning or text. Tables and files hold plain text, which is looked up whole."""
        message = cls(text)
        return message if message.arguments else _in_use.get(message, message)

    @property
    def shell(self) -> str:
        return "".join(part.shell if isinstance(part, Wording) else part for part in self.parts)

    @property
    def arguments(self) -> tuple[str, ...]:
        """The names of the arguments that it mentions."""
        return tuple(dict.fromkeys(x.argument for x in self.parts if isinstance(x, Wording) and x.argument))

    def __add__(self, other: str) -> "Message":
        return Message(self, other) if isinstance(other, str) else NotImplemented

    def __radd__(self, other: str) -> "Message":
        return Message(other, self)

    def __reduce__(self) -> tuple[type, tuple[str | Wording, ...]]:
        return Message, self.parts


_in_use: WeakValueDictionary[str, Message] = WeakValueDictionary()


def _pieces(part: object) -> tuple[str | Wording, ...]:
    if isinstance(part, BaseException) and len(part.args) == 1 and isinstance(part.args[0], Message):
        return part.args[0].parts
    if isinstance(part, Message):
        return part.parts
    return (part,) if isinstance(part, Wording) else (str(part),)


def option(name: str, value: object = None, *, flag: str | None = None) -> Message:
    """An argument, with its value if one is advised."""
    flag = (flag or _FLAGS.get(name, name)).replace("_", "-")
    if isinstance(value, bool):
        shell = f"--{flag}" if value else f"--no-{flag}"
    else:
        shell = f"--{flag}" if value is None else f"--{flag} {shlex.quote(str(value))}"
    return Message(Wording(f"{name}={'' if value is None else repr(value)} ({shell})", shell, name))


def argument(name: str) -> Message:
    """An argument by its name alone: "draws", or "--draws"."""
    return Message(Wording(name, f"--{name.replace('_', '-')}", name))


def verb(name: str) -> Message:
    """A function that is also a command."""
    return Message(Wording(f"jaxur.{name}", f"`jaxur {name}`"))


class InputError(ValueError):
    """A file, table or argument that cannot be used. The message gives the place, the cause and the remedy."""

    def __init__(self, *parts: object) -> None:
        super().__init__(Message(*parts))

    @property
    def arguments(self) -> tuple[str, ...]:
        """The names of the arguments that the message mentions."""
        return Message(self).arguments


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
