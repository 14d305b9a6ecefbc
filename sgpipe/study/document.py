"""A study file as plain data, with the line of each key.

Scalars stay text until a model knows what they should be. YAML's own guesses would read `1e-3` as
a string, `010` as 8 and a case named `no` as false.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml

from sgpipe.runs.request import SHARED_KEYS, merged
from sgpipe.study.models import GRID_KEYS, Study
from sgpipe.support import limits
from sgpipe.support.errors import InputError, KeyPath
from sgpipe.support.files import read_text
from sgpipe.support.validation import known_keys

_TYPOGRAPHY = str.maketrans({"“": '"', "”": '"', "„": '"', "‘": "'", "’": "'", "\xa0": " ", "\u200b": None})


@dataclass
class Document:
    """The unvalidated content of a study, with what is needed to point at a mistake in it."""

    data: Any
    path: Path | None = None
    lines: dict[tuple[str, ...], int] = field(default_factory=dict)
    folder: Path = field(default_factory=Path)  # where its relative paths start
    default_name: str = "default"
    hint: str = ""  # on what may have confused the file's structure

    def __post_init__(self) -> None:
        if self.path:
            self.folder = self.path.parent
            self.default_name = "default" if self.path.stem == "config" else self.path.stem

    def locate(self, error: InputError) -> InputError:
        """Return the error with the file's name, and the line of the nearest key that the file has."""
        key = _folded(error.key)
        line = next((self.lines[key[:n]] for n in range(len(key), 0, -1) if key[:n] in self.lines), None)
        return InputError(f"{self.path or 'the study'}{f', line {line}' if line else ''}: {error}{self.hint}")

    def override(self, values: Mapping[str, Any]) -> None:
        """Lay the values of `--config` over the study's own."""
        if values and isinstance(self.data, Mapping):
            keys = [*Study.model_fields, *SHARED_KEYS]
            try:
                own = known_keys(values, keys)
            except InputError as error:
                raise InputError(f"--config {error}") from None
            try:
                given = known_keys(self.data, keys)
                if own.keys() & GRID_KEYS:
                    given = {key: value for key, value in given.items() if key not in GRID_KEYS}
                self.data = merged(given, own)
            except InputError as error:
                raise self.locate(error) from None
            self.lines = {key: line for key, line in self.lines.items() if not key or key[0] not in own}


def _folded(key: KeyPath) -> tuple[str, ...]:
    """Return the key in one spelling, whatever its letter case and its dashes."""
    return tuple(str(part).lower().replace("-", "_") for part in key)


class _Loader(yaml.SafeLoader):
    """A YAML loader that refuses deep nesting before Python's stack overflows."""

    depth = 0

    def compose_node(self, parent: Any, index: Any) -> Any:
        self.depth += 1
        limits.enforce(self.depth, limits.NESTING, "levels of nesting", "flatten the study")
        node = super().compose_node(parent, index)
        self.depth -= 1
        return node


def read_document(path: Path) -> Document:
    """Read a study file, forgiving what word processors and Markdown do to pasted text."""
    text = read_text(path, limits.STUDY_BYTES).translate(_TYPOGRAPHY)
    text = re.sub(r"(?m)^```.*$", "", text)  # a study pasted with its Markdown fence
    document = Document(None, path)
    if tab := re.search(r"(?m)^ *\t\s*?[^\s#]", text):
        line_number = text.count("\n", 0, tab.start()) + 1
        document.hint = f"\nLine {line_number} is indented with a tab, which counts as up to 4 spaces; use spaces."
    try:
        root = yaml.compose(text.expandtabs(4), _Loader)
        if root is None:
            raise InputError("the file is empty; `sgpipe init` writes an example")
        document.data = _DataBuilder(document.lines).build(root, ())
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        context = f" ({error.context}, from line {error.context_mark.line + 1})" if error.context_mark else ""
        raise InputError(f"{path}{line}: this is not valid YAML: {error.problem}{context}{document.hint}") from None
    except yaml.reader.ReaderError as error:
        line_number = text.expandtabs(4).count("\n", 0, error.position) + 1
        raise InputError(f"{path}, line {line_number}: there is a control character; remove it") from None
    except InputError as error:
        raise document.locate(error) from None
    return document


def read_value(text: str) -> Any:
    """Read one value as it would be read in a study file."""
    try:
        root = yaml.compose(text.translate(_TYPOGRAPHY), _Loader)
    except yaml.YAMLError:
        raise InputError(f"{text!r} is not valid YAML") from None
    return root and _DataBuilder({}).build(root, ())


class _DataBuilder:
    """Turns YAML nodes into dicts, lists and text, and notes the line of each key."""

    def __init__(self, lines: dict[tuple[str, ...], int]) -> None:
        self._lines = lines
        self._values = 0

    def build(self, node: yaml.Node, key: KeyPath) -> Any:
        # Aliases can repeat a part many times, or contain themselves.
        self._values += 1
        limits.enforce(self._values, limits.STUDY_VALUES, "values or more", "split the study")
        limits.enforce(len(key), limits.NESTING, "levels of nesting", "flatten the study")
        self._lines.setdefault(_folded(key), node.start_mark.line + 1)
        if isinstance(node, yaml.ScalarNode):
            return None if node.tag.endswith(":null") else node.value
        if isinstance(node, yaml.SequenceNode):
            return [self.build(item, (*key, index)) for index, item in enumerate(node.value)]
        merged, own, first_lines = {}, {}, dict[str, int]()
        for name_node, value in node.value:
            name, line = name_node.value, name_node.start_mark.line + 1
            if not isinstance(name, str):
                raise InputError(f"the key in line {line} must be a single name", key)
            self._lines[_folded((*key, name))] = line
            if name in first_lines:
                raise InputError(f"this key is given twice, first in line {first_lines[name]}", (*key, name))
            first_lines[name] = line
            if name == "<<" and isinstance(parts := self.build(value, (*key, name)), dict | list):
                for part in reversed(parts) if isinstance(parts, list) else [parts]:
                    if not isinstance(part, dict):
                        raise InputError("only mappings can be merged", (*key, name))
                    merged.update(part)
            else:
                own[name] = self.build(value, (*key, name))
        return merged | own
