"""Turning a function's parameters into options that can be typed."""

import inspect
import re
import typing
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from types import UnionType
from typing import Any, Literal

from anndata import AnnData

from scphylo_core.runtime.errors import InputError
from scphylo_tl._host.loading import signature_of

_PLAIN = (bool, int, float, str, Path)


def options_of(function: Callable[..., Any], skipped: Iterable[str] = ()) -> dict[str, inspect.Parameter]:
    """The parameters after the first, as keywords, each with the part of its type that can be typed."""
    options = {}
    for name, parameter in list(signature_of(function).parameters.items())[1:]:
        if name in skipped or parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
            continue
        kind = next(filter(None, (_typed(member, parameter.default) for member in _members(parameter))), None)
        if kind is not None:
            annotation = kind | None if parameter.default is None else kind
            options[name] = parameter.replace(kind=parameter.KEYWORD_ONLY, annotation=annotation)
        elif parameter.default is parameter.empty:
            raise InputError(f"`{name}` cannot be given on a command line, so this back end runs only from Python.")
    return options


def as_command(function: Any, parameters: Sequence[inspect.Parameter], summary: str, help: str) -> Callable[..., None]:
    """A function that calls `function`, but shows this signature, and this `help` on its parameters."""

    def command(*arguments: Any, **options: Any) -> None:
        function(*arguments, **options)

    command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    plain = re.sub(r":\w+:`~?(?:scphylo\.)?([^`]*)`", r"`\1`", f"{summary}\n\nParameters\n----------\n{help}")
    command.__doc__ = plain
    return command


def data_arguments(function: Callable[..., Any]) -> list[str]:
    """The parameters after the first that take an AnnData."""
    later = list(signature_of(function).parameters.values())[1:]
    return [parameter.name for parameter in later if AnnData in _members(parameter)]


def described(*functions: Callable[..., Any]) -> str:
    """The sections on parameters in the docstrings, as one."""
    sections = ((inspect.getdoc(function) or "").partition("Parameters\n----------\n")[2] for function in functions)
    return "".join(re.split(r"\n\n\S[^\n]*\n-{3,}\n", section)[0].rstrip() + "\n" for section in sections if section)


def _members(parameter: inspect.Parameter) -> Sequence[Any]:
    kind = parameter.annotation
    if kind is parameter.empty or isinstance(kind, str):
        return [Any]
    return typing.get_args(kind) if typing.get_origin(kind) in (UnionType, typing.Union) else [kind]


def _typed(kind: Any, default: Any) -> Any:
    origin = typing.get_origin(kind)
    arguments = typing.get_args(kind)
    if kind is Any:
        return type(default) if type(default) in _PLAIN else str
    if kind is AnnData:
        return Path
    if origin in (Mapping, dict):
        return dict[str, _typed(arguments[1], None)]  # type: ignore[misc]
    if origin in (Sequence, list) and arguments[0] in _PLAIN:
        return list[arguments[0]]  # type: ignore[valid-type]
    is_plain_tuple = origin is tuple and all(argument in _PLAIN for argument in arguments)
    return kind if kind in _PLAIN or origin is Literal or is_plain_tuple else None
