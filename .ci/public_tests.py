"""Find the tests of public names in a folder of tests, by following the names that they use."""

import ast
import importlib
import json
import symtable
from collections import defaultdict
from collections.abc import Iterator
from functools import cache, cached_property
from pathlib import Path

from released_notebooks import FIXTURES

PACKAGES = "rcp_lib", "rcp_toolbox"
# A test that needs one of these drives a browser or runs a notebook.
OTHER_TOOLS = "playwright", "nbformat", "nbclient", "panel_frames"
PUBLIC = {path for each in FIXTURES for path in json.loads(each.read_text("utf-8"))["names"]}
PUBLIC_MODULES = {path.rpartition(".")[0] for path in PUBLIC}


@cache
def homes() -> dict[str, str]:
    """Return today's module of each public name. A base of a public class counts as one."""
    found = {}
    for path in sorted(PUBLIC):
        module, _, name = path.rpartition(".")
        found[name] = module
        for base in getattr(getattr(importlib.import_module(module), name), "__mro__", ()):
            if base.__module__.startswith(PACKAGES):
                found.setdefault(base.__name__, base.__module__)
    return found


class Statement:
    """One statement at the top level of a file. An import has one name."""

    def __init__(self, node: ast.stmt, file: "File") -> None:
        self.node, self.file = node, file
        if isinstance(node, ast.FunctionDef):  # the mark only says which target runs a test
            marks = node.decorator_list
            node.decorator_list = [x for x in marks if ast.unparse(x) != "pytest.mark.slow"]
        self.imported = _imported(node)
        if isinstance(node, ast.ImportFrom) and _is_private(self.imported):
            name = node.names[0].name
            if self.imported.startswith(PACKAGES) and name in homes():
                node.module = homes()[name]
                self.imported = ""  # a public name, though taken from a private module
        self.text = ast.unparse(node)
        table = symtable.symtable(self.text, str(file.path), "exec")
        self.defines = {x.get_name() for x in table.get_symbols() if x.is_local()}
        self.names = set(_global_names(table))
        self.attributes = {x.attr for x in ast.walk(node) if isinstance(x, ast.Attribute)}
        self.decorators = " ".join(ast.unparse(x) for x in getattr(node, "decorator_list", []))
        self.is_test = isinstance(node, ast.FunctionDef) and node.name.startswith("test_")
        self.is_fixture = "fixture" in self.decorators
        self.affects_all = self.defines <= {"pytestmark"} or "autouse" in self.decorators

    def needs(self) -> Iterator["Statement"]:
        """Yield the statements that define what this one names, in its file or in a helper."""
        file = self.file
        if self.is_test:
            yield from (each for each in file.statements if each.affects_all)
        if self.is_test or self.is_fixture:
            for argument in self.node.args.args:
                yield from (each for each in file.definitions[argument.arg] if each.is_fixture)
        for name in self.names:
            for definition in file.definitions[name]:
                yield definition
                helper = file.helper(definition.imported)
                for attribute in self.attributes if helper else ():
                    yield from helper.definitions[attribute]
        module, _, name = self.imported.rpartition(".")
        if file.helper(module):
            yield from file.helper(module).definitions[name]

    def reach(self) -> set["Statement"]:
        """Return this statement and all that it needs, however indirectly."""
        found, waiting = set(), [self]
        while waiting:
            statement = waiting.pop()
            if statement not in found:
                found.add(statement)
                waiting.extend(statement.needs())
        return found

    @cached_property
    def is_private(self) -> bool:
        """Say whether it uses a private name, or patches a module of the library."""
        if isinstance(self.node, ast.Import | ast.ImportFrom):
            return _is_private(self.imported)
        if "controls" in self.attributes and self.file.definitions["Workbench"]:
            return True  # it works the form's widgets, as a browser would
        for node in ast.walk(self.node):
            if _is_private(_imported(node)):
                return True
            if isinstance(node, ast.Call) and getattr(node.func, "attr", "") == "setattr":
                target = ast.unparse(node.args[0]).strip("'")
                sources = [each.imported for each in self.file.definitions[target]]
                if target.startswith(PACKAGES) or PUBLIC_MODULES.intersection(sources):
                    return True
        return False


class File:
    """A test file or a helper, as its statements."""

    def __init__(self, path: Path, folder: Path, files: dict[Path, "File"]) -> None:
        self.path, self.folder, self.files = path, folder, files
        self.source = path.read_text("utf-8")
        nodes = [part for node in ast.parse(self.source).body for part in _one_name_each(node)]
        self.statements = [Statement(node, self) for node in nodes]
        self.definitions = defaultdict(list)
        for statement in self.statements:
            for name in statement.defines:
                self.definitions[name].append(statement)

    def helper(self, module: str) -> "File | None":
        """Return the file that an import finds beside this one, or from the top of the tests."""
        name = module.replace(".", "/") + ".py"
        return self.files.get(self.path.parent / name) or self.files.get(self.folder / name)


def read(folder: Path) -> list[File]:
    """Return every Python file under a folder of tests."""
    files: dict[Path, File] = {}
    for path in sorted(folder.rglob("*.py")):
        files[path] = File(path, folder, files)
    return list(files.values())


def is_public(statement: Statement) -> bool:
    """Say whether a statement runs without anything that is private."""
    return not any(each.is_private for each in statement.reach())


def fingerprint(test: Statement) -> frozenset[str]:
    """Return what two tests share only if they do the same, helpers and fixtures included."""
    return frozenset(each.text for each in test.reach())


def _imported(node: ast.AST) -> str:
    if isinstance(node, ast.ImportFrom):
        return f"{node.module}.{node.names[0].name}"
    return node.names[0].name if isinstance(node, ast.Import) else ""


def _is_private(path: str) -> bool:
    if path.startswith(PACKAGES):
        return path not in PUBLIC and path not in PUBLIC_MODULES
    return path.startswith(OTHER_TOOLS)


def _one_name_each(node: ast.stmt) -> list[ast.stmt]:
    if isinstance(node, ast.ImportFrom):
        return [ast.ImportFrom(node.module, [name], node.level) for name in node.names]
    is_docstring = isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)
    return [] if is_docstring else [node]


def _global_names(table: symtable.SymbolTable) -> Iterator[str]:
    yield from (x.get_name() for x in table.get_symbols() if x.is_global() and x.is_referenced())
    for child in table.get_children():
        yield from _global_names(child)
