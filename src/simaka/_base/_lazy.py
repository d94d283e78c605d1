"""Public names whose modules load at first use, so that `import simaka` stays quick."""

import importlib
import sys
from collections.abc import Callable, Mapping


def loader(
    package: str, names_by_module: Mapping[str, tuple[str, ...]]
) -> tuple[Callable[[str], object], Callable[[], list[str]]]:
    """Return the `__getattr__` and `__dir__` of a package that loads these names at first use."""
    modules = {
        name: module for module, names in names_by_module.items() for name in (module, *names) if "." not in name
    }
    loaded = vars(sys.modules[package])

    def load(name: str) -> object:
        if name not in modules:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        module = importlib.import_module(f"{package}.{modules[name]}")
        return loaded.setdefault(name, module if name in names_by_module else getattr(module, name))

    return load, lambda: sorted({*loaded, *modules})
