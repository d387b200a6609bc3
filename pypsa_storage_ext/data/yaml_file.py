"""YAML as users mean it: `NO` is text, `1e6` is a number, and a key stands once."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any, ClassVar

import yaml

from pypsa_storage_ext.data.text import decode, read_bytes
from pypsa_storage_ext.errors import InputError

MOST_BYTES = 2**20
MOST_VALUES = 200_000
MOST_DEPTH = 50

_TAG = "tag:yaml.org,2002:"
_DIGITS = r"[0-9]+(?:_[0-9]+)*"
_PLAIN = {
    "null": r"~|null|Null|NULL|",
    "bool": r"true|True|TRUE|false|False|FALSE",
    "int": rf"[-+]?{_DIGITS}",
    "float": rf"[-+]?(?:(?:{_DIGITS}\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?|\.(?:inf|Inf|INF))",
    "merge": r"<<",
}


def _refusal(problem: str, mark: Any) -> yaml.MarkedYAMLError:
    return yaml.MarkedYAMLError(problem=problem, problem_mark=mark)


class _Loader(yaml.SafeLoader):
    """Resolves plain values as YAML 1.2 does, and counts what aliases expand to."""

    yaml_implicit_resolvers: ClassVar[dict[Any, Any]] = {  # type: ignore[misc]
        None: [(_TAG + tag, re.compile(rf"(?:{form})\Z")) for tag, form in _PLAIN.items()]
    }

    def __init__(self, text: str) -> None:
        super().__init__(text)
        self._depth = 0
        self._extents: dict[int, tuple[int, int]] = {}

    def compose_node(self, parent: Any, index: Any) -> Any:
        event = self.peek_event()
        too_deep = _refusal(f"nested deeper than the limit of {MOST_DEPTH}", event.start_mark)
        if self._depth > MOST_DEPTH:
            raise too_deep
        self._depth += 1
        node: Any = super().compose_node(parent, index)
        self._depth -= 1
        if isinstance(event, yaml.AliasEvent):
            if id(node) not in self._extents:
                raise _refusal("an alias refers to itself", event.start_mark)
            return node
        children = node.value if isinstance(node, yaml.SequenceNode) else []
        if isinstance(node, yaml.MappingNode):
            _refuse_repeated_keys(node)
            children = [each for pair in node.value for each in pair]
        extents = [self._extents[id(child)] for child in children]
        size = 1 + sum(size for size, _ in extents)
        depth = 1 + max((depth for _, depth in extents), default=0)
        if size > MOST_VALUES:
            raise _refusal(f"expands beyond the limit of {MOST_VALUES} values", event.start_mark)
        if depth > MOST_DEPTH:
            raise too_deep
        self._extents[id(node)] = size, depth
        return node

    def construct_object(self, node: Any, deep: bool = False) -> Any:
        try:
            if node.tag == _TAG + "int":
                return int(node.value)  # YAML 1.1 reads 010 as eight
            return super().construct_object(node, deep)
        except (ValueError, TypeError, LookupError, AttributeError):
            raise _refusal(f"cannot read {node.value!r:.40}", node.start_mark) from None


def _refuse_repeated_keys(node: yaml.MappingNode) -> None:
    lines: dict[str, int] = {}
    for key, _ in node.value:
        if not isinstance(key, yaml.ScalarNode):
            raise _refusal("a key must be a plain name", key.start_mark)
        if key.value in lines:
            problem = f"the key {key.value!r} is already given on line {lines[key.value]}"
            raise _refusal(problem, key.start_mark)
        lines[key.value] = key.start_mark.line + 1


def _unshared(value: Any) -> Any:
    """Copy what aliases share, so that changing one entry leaves the others alone."""
    if isinstance(value, dict):
        return {key: _unshared(each) for key, each in value.items()}
    return [_unshared(each) for each in value] if isinstance(value, list) else value


def _parse(text: str, place: str) -> Any:
    # Editors and web pages leave these behind, and neither can be seen.
    text = "\n".join(line.rstrip(" \t") for line in text.replace("\xa0", " ").split("\n"))
    try:
        return _unshared(yaml.load(text, _Loader))
    except yaml.MarkedYAMLError as error:
        problem = error.problem or "cannot be read"
        if "'\\t'" in problem:
            problem = "YAML takes spaces here, not tabs"
        elif "escape" in problem or "hexadecimal" in problem:
            problem += "; put a path with backslashes in single quotes"
        elif error.context and error.context_mark:
            problem += f" ({error.context} from line {error.context_mark.line + 1})"
        if mark := error.problem_mark:
            place += f", line {mark.line + 1}, column {mark.column + 1}"
        raise InputError(f"{place}: {problem}") from None
    except yaml.reader.ReaderError as error:
        line = text.count("\n", 0, error.position) + 1
        column = error.position - text.rfind("\n", 0, error.position)
        raise InputError(
            f"{place}, line {line}, column {column}: a control character is not allowed"
        ) from None


def read_yaml(path: str | Path) -> dict[str, Any]:
    """Read a YAML file that holds a mapping. Dates stay text.

    Raises
    ------
    InputError
        With the line and column, if the file is not valid or is beyond a limit.
    """
    path = Path(path)
    content = _parse(decode(read_bytes(path, MOST_BYTES), path.name), path.name)
    if content is None:
        raise InputError(f"{path.name}: is empty")
    if not isinstance(content, dict):
        raise InputError(f"{path.name}: must hold lines of `key: value`, not {content!r:.40}")
    return content


def parse_value(text: str) -> Any:
    """Read the VALUE of `--set KEY=VALUE` as it would be read in a file.

    Examples
    --------
    >>> parse_value("1e6"), parse_value("NO"), parse_value("[1, true]")
    (1000000.0, 'NO', [1, True])
    """
    text = text.strip()
    if text.startswith(("[", "{", '"', "'")):
        return _parse(text, f"the value {text!r:.60}")
    is_typed = any(re.fullmatch(form, text) for tag, form in _PLAIN.items() if tag != "merge")
    return _parse(text, f"the value {text!r:.60}") if is_typed else text
