"""The import contract that gives each package one door. `lint-imports` loads it through pyproject.toml."""

import ast
from importlib.util import find_spec
from pathlib import Path

from importlinter import Contract, ContractCheck, output

ROOT = "simaka"
DOOR = "_internal"
NAMED_TUPLE_MEMBERS = {"_asdict", "_fields", "_make", "_replace"}


class OneDoor(Contract):
    """A package is entered only through `__init__` or `_internal`, and keeps its underscore members to itself."""

    def check(self, graph, verbose):
        faults = [*imports_past_a_door(graph), *foreign_members(Path(find_spec(ROOT).origin).parent)]
        return ContractCheck(kept=not faults, metadata={"faults": faults})

    def render_broken_contract(self, check):
        for fault in check.metadata["faults"]:
            output.print_error(fault)


def imports_past_a_door(graph):
    for importer in sorted(name for name in graph.modules if name.split(".")[0] == ROOT):
        for imported in sorted(graph.find_modules_directly_imported_by(importer)):
            root, *path = imported.split(".")
            if root == ROOT and path[1:] not in ([], [DOOR]) and path[:1] != importer.split(".")[1:2]:
                yield f"{importer} imports {imported}, which is behind the door of {ROOT}.{path[0]}"


def foreign_members(folder):
    """Yield each use of an underscore member that its own package does not define."""
    for package in sorted(folder.iterdir()):
        files = sorted(package.rglob("*.py")) if package.is_dir() else [package] * (package.suffix == ".py")
        trees = {file: ast.parse(file.read_text()) for file in files}
        nodes = [(file, node) for file, tree in trees.items() for node in ast.walk(tree)]
        own = NAMED_TUPLE_MEMBERS | {name for _, node in nodes if (name := defined_by(node))}
        for file, node in nodes:
            if isinstance(node, ast.Attribute) and is_private(node.attr) and node.attr not in own:
                yield f"{file.relative_to(folder)}:{node.lineno} uses {ast.unparse(node)} of another package"
            elif isinstance(node, ast.ImportFrom) and is_neighbour(node.module or "", package.stem):
                for name in (alias.name for alias in node.names if is_private(alias.name) and alias.name != DOOR):
                    yield f"{file.relative_to(folder)}:{node.lineno} imports {name} of another package"


def is_neighbour(module, own_package):
    root, *path = module.split(".")
    return root == ROOT and path[:1] not in ([], [own_package])


def defined_by(node):
    if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef):
        return node.name
    if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
        return node.id
    if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store) and ast.unparse(node.value) == "self":
        return node.attr
    return None


def is_private(name):
    return name.startswith("_") and not name.endswith("__")
