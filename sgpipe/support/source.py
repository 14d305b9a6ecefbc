"""Hashes of plain data, and of just that part of a source file on which one class or function draws."""

import ast
import hashlib
import importlib.util
import json
import os
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from types import ModuleType
from typing import Any

from sgpipe.support import limits
from sgpipe.support.files import read_text
from sgpipe.support.plugins import is_users_file, source_of

_EVERYTHING = "*"  # in place of a name: all that a module defines
# Code that uses one of these may depend on any statement of its file.
_REACH_ANY_NAME = {_EVERYTHING, "globals", "vars", "eval", "exec"}
# Code that calls one of these may load a module that no import statement names.
_LOADERS = {"import_module", "__import__", "spec_from_file_location", "SourceFileLoader", "run_path", "run_module"}


def digest(*parts: Any) -> str:
    """Return a short hash of values that JSON can hold."""
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:16]


def definition_digest(defined: Any) -> str:
    """Return a hash of all the code that a class or function can reach, in its file and in the user's modules."""
    reach = Reach(defined)
    return digest(*reach.texts, *reach.modules_imported_by_name())


def statements_reached(defined: Any) -> list[str]:
    """Return the code that `definition_digest` hashes, in a standard layout and without comments or docstrings."""
    reach = Reach(defined)
    for node in (node for statement in reach.statements for node in ast.walk(statement)):
        if isinstance(node, ast.FunctionDef | ast.ClassDef) and ast.get_docstring(node):
            del node.body[0]
    return [*map(ast.unparse, reach.statements), *reach.modules_imported_by_name()]


class Reach:
    """The source on which a class or function depends, as the list `texts`.

    It holds the top-level statement of the definition, those that define the names used there, and so on. Imports are
    followed into the files for which `is_users` is true. An edit to any other statement changes nothing in `texts`.
    """

    def __init__(self, defined: Any, is_users: Callable[[str], bool] = is_users_file) -> None:
        self._module, self._is_users = sys.modules[defined.__module__], is_users
        self._seen: set[tuple[str, str]] = set()
        self.statements: list[ast.stmt] = []
        name = defined.__qualname__.split(".")[0]
        self.texts = list(self._reached(source_of(self._module), self._module.__package__ or "", {name}))

    def modules_imported_by_name(self) -> Iterator[str]:
        """Yield the source of all that a call such as `import_module(name)` may load, if the code has such a call."""
        nodes = [node for statement in self.statements for node in ast.walk(statement)]
        if not _LOADERS.intersection(getattr(node, key, None) for node in nodes for key in ("id", "attr", "name")):
            return
        texts = {node.value for node in nodes if isinstance(node, ast.Constant) and isinstance(node.value, str)}
        loaded = [value for value in vars(self._module).values() if isinstance(value, ModuleType)]
        for name in sorted(texts | {module.__name__ for module in loaded}):
            if all(part.isidentifier() for part in name.split(".")):
                yield from self._of_module(name, _EVERYTHING)
        # The name may be computed, or be an option.
        files = {*map(str, Path(str(self._module.__file__)).parent.glob("*.py")), *texts}
        files |= {str(getattr(module, "__file__", "")) for module in loaded}
        own = (file for file in files if file.endswith(".py") and os.path.isfile(file) and self._is_users(file))  # noqa: PTH113
        yield from sorted({read_text(Path(file), limits.DATA_BYTES) for file in own})

    def _reached(self, text: str, package: str, wanted: set[str]) -> Iterator[str]:
        """Yield the statements of one file on which the `wanted` names depend, and what these import."""
        statements = ast.parse(text).body
        names, kept = set(wanted), dict[int, ast.stmt]()

        def matters(bound: set[str] | None) -> bool:
            return bound is None or bool(bound & names or _REACH_ANY_NAME & (names | bound))

        # Keep the statements that define a needed name, add the names that they use, and repeat.
        while more := {i: s for i, s in enumerate(statements) if i not in kept and matters(_binds(s))}:
            kept |= more
            names |= {node.id for s in more.values() for node in ast.walk(s) if isinstance(node, ast.Name)}
        self.statements += kept.values()
        lines = text.split("\n")
        for _, statement in sorted(kept.items()):
            if not isinstance(statement, ast.Import | ast.ImportFrom):
                # The text, since the syntax tree differs between versions of Python.
                first = min(node.lineno for node in (statement, *getattr(statement, "decorator_list", ())))
                yield "\n".join(lines[first - 1 : statement.end_lineno])
            for node in ast.walk(statement):
                if not isinstance(node, ast.Import | ast.ImportFrom):
                    continue
                for alias in node.names:
                    # Of an import at the top level only the names that are used count, and of a nested one all.
                    if node is not statement or matters({_bound_by(alias)}):
                        yield from self._imported(node, alias, package)

    def _imported(self, node: ast.AST, alias: ast.alias, package: str) -> Iterator[str]:
        """Yield a line that stands for one imported name, and the user's source behind it."""
        home, name = alias.name, _EVERYTHING
        if isinstance(node, ast.ImportFrom):
            home, name = importlib.util.resolve_name("." * node.level + (node.module or ""), package), alias.name
        yield f"{home} {name} {alias.asname}"
        yield from self._of_module(home, name)
        yield from self._of_module(f"{home}.{name}", _EVERYTHING)

    def _of_module(self, module: str, wanted: str) -> Iterator[str]:
        """Yield the source behind one name of a user's module, unless it has been yielded before."""
        if (module, wanted) not in self._seen and (spec := self._users_module(module)):
            self._seen.add((module, wanted))
            yield from self._reached(read_text(Path(spec.origin), limits.DATA_BYTES), spec.parent, {wanted})

    def _users_module(self, name: str) -> Any:
        """Return the import spec of a module if it is the user's own Python file, and else None."""
        try:
            # The top level first, since looking for a submodule imports its package.
            for part in (name.split(".")[0], name):
                spec = importlib.util.find_spec(part)
                if spec is None or (spec.origin and not (spec.origin.endswith(".py") and self._is_users(spec.origin))):
                    return None
        except (ImportError, ValueError):
            return None
        return spec if spec and spec.origin else None


def _bound_by(alias: ast.alias) -> str:
    return alias.asname or alias.name.split(".")[0]


def _binds(statement: ast.stmt) -> set[str] | None:
    """Return the names that a statement defines, or None if it may have other effects too."""
    if isinstance(statement, ast.FunctionDef | ast.ClassDef):
        return {statement.name}
    if isinstance(statement, ast.Import | ast.ImportFrom):
        return set(map(_bound_by, statement.names))
    if isinstance(statement, ast.Expr) and isinstance(statement.value, ast.Constant):
        return set()
    if isinstance(statement, ast.Assign | ast.AnnAssign):
        targets = statement.targets if isinstance(statement, ast.Assign) else [statement.target]
        parts = [node for target in targets for node in ast.walk(target)]
        if not any(isinstance(node, ast.Attribute | ast.Subscript) for node in parts):
            return {node.id for node in parts if isinstance(node, ast.Name)}
    return None
