"""The errors and warnings that users see."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pydantic import BaseModel, ValidationError

_MOST_LISTED = 12


class StorageError(Exception):
    """Base of every error whose message is meant for the user."""


class InputError(StorageError, ValueError):
    """The input is wrong; the message names the cause and the place."""


class NothingToConvertError(InputError):
    """A network has no storage that is converted without being named."""


class SolveError(StorageError, RuntimeError):
    """No usable schedule was found."""


class StorageWarning(UserWarning):
    """A result stands, but with a limit that the user should know."""


def unknown(what: str, name: object, known: Iterable[object]) -> str:
    """Say that `name` is not a known `what`, and suggest the nearest that is."""
    names = sorted(str(each) for each in known)
    by_folded = {each.casefold(): each for each in names}
    nearest = get_close_matches(str(name).casefold(), by_folded, n=1)
    if nearest:
        return f"unknown {what} {name!r}; did you mean {by_folded[nearest[0]]!r}?"
    if not names:
        return f"unknown {what} {name!r}; there are none"
    more = ", ..." if len(names) > _MOST_LISTED else ""
    return f"unknown {what} {name!r}; choose from {', '.join(names[:_MOST_LISTED])}{more}"


def explain(error: ValidationError, model: type[BaseModel], place: str) -> InputError:
    """Turn pydantic's report on `model` into one message that starts with `place`."""
    problems = []
    for problem in _without_branches(error.errors()):
        path = ".".join(str(part) for part in problem["loc"])
        if problem["type"] == "extra_forbidden":
            *parents, key = problem["loc"]
            text = unknown("key", key, _keys_at(model, parents))
            path = ".".join(str(part) for part in parents)
        elif problem["type"] == "missing":
            text = "is required"
        elif problem["type"] == "value_error":
            text = str(problem["ctx"]["error"])
        else:
            message = problem["msg"]
            text = f"{message[0].lower()}{message[1:]}, not {problem['input']!r:.60}"
        problems.append(f"{path}: {text}" if path else text)
    return InputError(f"{place}: {'; '.join(dict.fromkeys(problems))}")


def _without_branches(problems: list[Any]) -> list[Any]:
    """Of a value that may be a number or a table, keep what is wrong with the kind that it is."""
    found = []
    for problem in problems:
        path, is_table = problem["loc"], isinstance(problem["input"], Mapping)
        checked = [part for part in path if str(part).startswith(("function-after[", "dict["))]
        other_kind = (path[-1:] == ("float",) and is_table) or (
            path[-1:] == tuple(checked[-1:]) and problem["type"] in ("model_type", "dict_type")
        )
        if not (other_kind and len(problems) > 1):
            own = tuple(part for part in path if part not in (*checked, "float"))
            found.append(problem | {"loc": own})
    return found or problems


def _keys_at(model: type[BaseModel], path: list[int | str]) -> list[str]:
    """Return the fields of the model that is nested in `model` at `path`."""
    for part in path:
        if part in model.model_fields:
            model = nested_model(model.model_fields[str(part)].annotation) or model
    return list(model.model_fields)


def nested_model(annotation: object) -> type[BaseModel] | None:
    """Return the model that a field holds, also if that is optional."""
    if isinstance(annotation, type) and hasattr(annotation, "model_fields"):
        return annotation
    inner = (nested_model(each) for each in getattr(annotation, "__args__", ()))
    return next((each for each in inner if each), None)
