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

# The types whose values can be typed as they are.
_PLAIN_TYPES = (bool, int, float, str, Path)
# A cross-reference for Sphinx, such as :func:`~scphylo.tl.sitka`. The group is the name without its package.
_CROSS_REFERENCE = re.compile(r":\w+:`~?(?:scphylo\.)?([^`]*)`")
# The underlined heading of a section in a numpy-style docstring.
_SECTION_HEADING = re.compile(r"\n\n\S[^\n]*\n-{3,}\n")


def as_flag(name: str) -> str:
    """The flag for a parameter, such as `--n-clones` for `n_clones`."""
    return "--" + name.replace("_", "-")


def options_of(function: Callable[..., Any], skipped: Iterable[str] = ()) -> dict[str, inspect.Parameter]:
    """The parameters after the first, by name. Each is made a keyword, with the part of its type that can be typed."""
    options = {}
    for parameter in _later_parameters(function):
        if parameter.name in skipped or parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
            continue
        option_type = _option_type(parameter)
        if option_type is not None:
            annotation = option_type | None if parameter.default is None else option_type
            options[parameter.name] = parameter.replace(kind=parameter.KEYWORD_ONLY, annotation=annotation)
        elif parameter.default is parameter.empty:
            raise InputError(
                f"`{parameter.name}` cannot be given on a command line, so this back end runs only from Python."
            )
    return options


def as_command(
    function: Callable[..., None],
    parameters: Sequence[inspect.Parameter],
    documented: Callable[..., Any],
    parameter_help: str,
) -> Callable[..., None]:
    """A function that calls `function`, but shows these `parameters` with their help.

    Its summary is the first line of the docstring of `documented`.
    """

    def command(*arguments: Any, **options: Any) -> None:
        function(*arguments, **options)

    summary = str(documented.__doc__).strip().partition("\n")[0]
    docstring = f"{summary}\n\nParameters\n----------\n{parameter_help}"
    command.__doc__ = _CROSS_REFERENCE.sub(r"`\1`", docstring)
    command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return command


def data_arguments(function: Callable[..., Any]) -> list[str]:
    """The names of the parameters after the first that take an AnnData."""
    return [parameter.name for parameter in _later_parameters(function) if AnnData in _accepted_types(parameter)]


def described(*functions: Callable[..., Any]) -> str:
    """The sections on parameters of the functions' docstrings, joined into one."""
    text = ""
    for function in functions:
        docstring = inspect.getdoc(function) or ""
        from_parameters = docstring.partition("Parameters\n----------\n")[2]
        if from_parameters:
            section = _SECTION_HEADING.split(from_parameters)[0]
            text += section.rstrip() + "\n"
    return text


def _later_parameters(function: Callable[..., Any]) -> list[inspect.Parameter]:
    """All parameters but the first, which is the input."""
    return list(signature_of(function).parameters.values())[1:]


def _accepted_types(parameter: inspect.Parameter) -> Sequence[Any]:
    """The members of a parameter's union, or its one type; `Any` if it has no usable annotation."""
    annotation = parameter.annotation
    if annotation is parameter.empty or isinstance(annotation, str):
        return [Any]
    if typing.get_origin(annotation) in (UnionType, typing.Union):
        return typing.get_args(annotation)
    return [annotation]


def _option_type(parameter: inspect.Parameter) -> Any:
    """The first of a parameter's types that can be given on a command line, or None."""
    for accepted in _accepted_types(parameter):
        option_type = _as_option_type(accepted, parameter.default)
        if option_type is not None:
            return option_type
    return None


def _as_option_type(annotation: Any, default: Any) -> Any:
    """The type as which a value of `annotation` is typed on a command line; None if it cannot be."""
    if annotation is Any:
        return type(default) if type(default) in _PLAIN_TYPES else str
    if annotation is AnnData:
        return Path
    container = typing.get_origin(annotation)
    item_types = typing.get_args(annotation)
    if container in (Mapping, dict):
        value_type = _as_option_type(item_types[1], None)
        return dict[str, value_type]  # type: ignore[valid-type]
    if container in (Sequence, list) and item_types[0] in _PLAIN_TYPES:
        return list[item_types[0]]  # type: ignore[valid-type]
    is_plain_tuple = container is tuple and all(item_type in _PLAIN_TYPES for item_type in item_types)
    if annotation in _PLAIN_TYPES or container is Literal or is_plain_tuple:
        return annotation
    return None
