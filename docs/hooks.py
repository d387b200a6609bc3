"""MkDocs hook: makes the manual's tables of parameters, options and commands from the code.

It replaces lines of these forms, outside code blocks::

    <!-- parameters: CONCEPT -->
    <!-- options: STUDY -->
    <!-- fields: dotted.path.Model -->
    <!-- cli -->
"""

from __future__ import annotations

import json
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pkgutil import resolve_name
from typing import Any, Literal, get_args, get_origin

from mkdocs.exceptions import PluginError
from pydantic import BaseModel
from pydantic_core import to_jsonable_python

from pypsa_storage_ext.api import registry
from pypsa_storage_ext.api.parameters import declared_sizes
from pypsa_storage_ext.api.plant import Plant
from pypsa_storage_ext.errors import unknown
from pypsa_storage_ext.studies.runner import studies

_MARK = re.compile(
    r"^```.*?^```|^<!-- (parameters|options|fields|cli)(?:: *(\S+))? -->$", re.MULTILINE | re.DOTALL
)
_LONGEST_DEFAULT = 40


def on_page_markdown(markdown: str, **_: Any) -> str:
    """Replace each mark with its table."""
    return _MARK.sub(lambda mark: _expand(*mark.groups()) if mark[1] else mark[0], markdown)


def _expand(kind: str, name: str) -> str:
    if kind == "cli":
        return _commands()
    if kind == "options":
        return _fields(_named("study", name, studies()).options)
    if kind == "fields":
        try:
            return _fields(resolve_name(name))
        except (ImportError, AttributeError, ValueError) as error:
            raise PluginError(f"there is no model {name}: {error}") from None
    concept = _named("concept", name, registry.concepts())
    presets = ", ".join(f"`{each}`" for each in concept.presets)
    return _fields(concept) + (f"\n\nValues of `preset`: {presets}." if presets else "")


def _named(what: str, name: str, known: Mapping[str, Any]) -> Any:
    if name not in known:
        raise PluginError(unknown(what, name, known))
    return known[name]


def _fields(model: type[BaseModel]) -> str:
    text = _table(["Key", "Default", "Unit", "Meaning"], _rows(model, ""))
    if declared_sizes(model):
        text += "\n\nEach size `x` also takes `x_extendable`, `x_min` and `x_max`."
    return text


def _rows(
    model: type[BaseModel], prefix: str, defaults: BaseModel | None = None
) -> Iterator[list[str]]:
    sizes = declared_sizes(model)
    implied = {f"{name}_{end}" for name in sizes for end in ("extendable", "min", "max")}
    # What sets a concept apart comes before what every plant has.
    fields = sorted(model.model_fields.items(), key=lambda item: item[0] in Plant.model_fields)
    for name, field in fields:
        if name in implied:
            continue
        extra = field.json_schema_extra if isinstance(field.json_schema_extra, dict) else {}
        meaning = (field.description or "").rstrip(".")
        if name in sizes:
            meaning += f" (a size, by default from {extra['low']:g} to {extra['high']:g})"
            meaning = meaning.replace(" to inf)", " up)")
        if choices := [each for each in _choices(field.annotation) if each not in meaning]:
            meaning += f" ({', '.join(f'`{each}`' for each in choices)})"
        default = getattr(defaults, name, field.get_default(call_default_factory=True))
        inner, path = _nested(field.annotation)
        required = field.is_required() and defaults is None
        shown = "" if inner else "required" if required else _written(default)
        yield [f"`{prefix}{name}`", shown, str(extra.get("unit", "")), meaning]
        # A device is another concept, with a page of its own.
        if inner and not hasattr(inner, "concept"):
            given = default if isinstance(default, inner) else None
            yield from _rows(inner, f"{prefix}{name}{path}.", given)


def _nested(annotation: Any) -> tuple[Any, str]:
    """Return the model within an annotation, and what stands between it and its field's key."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation, ""
    for inner, path in map(_nested, get_args(annotation)):
        if inner:
            return inner, (".NAME" if get_origin(annotation) is dict else "") + path
    return None, ""


def _choices(annotation: Any) -> list[str]:
    if get_origin(annotation) is Literal:
        return [each for each in get_args(annotation) if isinstance(each, str)]
    return [choice for each in get_args(annotation) for choice in _choices(each)]


def _written(default: Any) -> str:
    text = json.dumps(to_jsonable_python(default)).strip('"').replace("Infinity", ".inf")
    return "a table" if len(text) > _LONGEST_DEFAULT else f"`{text}`" if text else ""


def _commands() -> str:
    from typer.main import get_command

    from pypsa_storage_ext.cli import app

    parts = []
    for name, command in get_command(app).commands.items():  # type: ignore[attr-defined]
        usage, rows = [f"pypsa-storage {name}"], []
        for each in command.params:
            value = each.metavar or each.name.upper()
            if each.param_type_name == "argument":
                usage.append(value if each.required else f"[{value}]")
                written = value
            else:
                written = " / ".join(each.opts + each.secondary_opts)
                written += "" if each.is_flag else f" {value}"
                usage += [written] if each.required else []
            repeats = " May be repeated." if each.multiple else ""
            default = f" By default `{each.default}`." if each.default else ""
            rows.append([f"`{written}`", f"{each.help or ''}{repeats}{default}"])
        optional = any(each.param_type_name == "option" for each in command.params)
        line = " ".join([*usage, *["[OPTIONS]"] * optional])
        parts += [f"## `{name}`", command.help, f"```text\n{line}\n```"]
        parts += [_table(["Argument", "Meaning"], rows)] if rows else []
    return "\n\n".join(parts)


def _table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [headings, ["---"] * len(headings), *rows]
    return "\n".join(
        "| " + " | ".join(cell.replace("|", r"\|") for cell in line) + " |" for line in lines
    )
