"""Errors and warnings meant for users, and the pieces that their messages share."""

import sys
import warnings
from collections.abc import Collection, Iterable
from itertools import islice
from numbers import Integral, Real

from scphylo_core.runtime._memory import most_memory

# The most characters of one item that a message quotes.
_LONGEST_EXAMPLE = 80
_GB = 1e9


class InputError(ValueError):
    """The data or an argument cannot be used. The message names the cause and the cure."""


class MissingError(InputError, KeyError):
    """A key, layer, column or result that was asked for is not there."""

    # KeyError would print the message in quotes.
    __str__ = ValueError.__str__


class NotEnoughMemoryError(InputError, MemoryError):
    """The work needs more memory than this process can get."""


class ScphyloWarning(UserWarning):
    """The call went through, but its result needs a second look."""


class ConvergenceWarning(ScphyloWarning):
    """Chains disagree about something that changes the result."""


def warn(message: str, category: type[Warning] = ScphyloWarning) -> None:
    """Issue a warning that points at the user's line rather than at ours."""
    frame = sys._getframe()
    level = 1
    while frame.f_back and str(frame.f_globals.get("__name__")).startswith("scphylo"):
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)


def examples(items: Iterable[object], limit: int = 3) -> str:
    """Return the first `limit` items in quotes, for a message, followed by dots if there are more."""
    quoted = [repr(str(item)[:_LONGEST_EXAMPLE]) for item in islice(items, limit + 1)]
    if len(quoted) > limit:
        quoted[limit] = "..."
    return ", ".join(quoted)


def check_choice(name: str, value: object, choices: Collection[object]) -> None:
    """Raise an :class:`InputError` if the argument called `name` is none of `choices`."""
    if value not in list(choices):
        listed = ", ".join(map(repr, choices))
        raise InputError(f"`{name}` must be one of {listed}, not {value!r}.")


def check_count(name: str, value: object, least: int = 1) -> None:
    """Raise an :class:`InputError` if the argument called `name` is not a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"`{name}` must be a whole number of at least {least}, not {value!r}.")


def check_between(name: str, value: object, low: float, high: float) -> None:
    """Raise an :class:`InputError` if the argument called `name` is not a number from `low` to `high`, inclusive."""
    if isinstance(value, bool) or not isinstance(value, Real) or not low <= float(value) <= high:
        raise InputError(f"`{name}` must be a number from {low:g} to {high:g}, not {value!r}.")


def check_memory(n_bytes: float, subject: str, cure: str) -> None:
    """Raise a :class:`NotEnoughMemoryError` if `subject`, such as "The matrix", needs more bytes than there are."""
    available = most_memory()
    if n_bytes > available:
        raise NotEnoughMemoryError(
            f"{subject} would take {n_bytes / _GB:,.1f} GB of memory, but this process can get only "
            f"{available / _GB:,.1f} GB. {cure}"
        )
