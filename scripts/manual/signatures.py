"""An extension of Griffe, which reads the source for mkdocstrings. It makes each class look as its users see it."""

import importlib
import inspect
import re
from pathlib import Path

import attrs
import griffe

# The second paragraph of the API page lists the classes that only simaka makes.
PRIVATE_CONSTRUCTORS = re.findall(r"`(\w+)`", (Path(__file__).parents[2] / "docs/api.md").read_text().split("\n\n")[2])
PRIVATE_NAME = re.compile(r"\b_[A-Za-z]")
SHARED_ENTRY = re.compile(r"^    (\w+(?:, \w+)+):(.*(?:\n     .*)*)", re.MULTILINE)


class Signatures(griffe.Extension):
    def on_instance(self, *, obj, **_):
        """An entry like "ck, ik: ..." describes several arguments, and Griffe takes one name for each entry."""
        if obj.docstring:
            obj.docstring.value = SHARED_ENTRY.sub(
                lambda entry: "\n".join(f"    {name}:{entry[2]}" for name in entry[1].split(", ")), obj.docstring.value
            )

    def on_attribute_instance(self, *, attr, **_):
        if PRIVATE_NAME.search(str(attr.value)):
            attr.value = None

    def on_function_instance(self, *, func, **_):
        for each in func.parameters:
            if PRIVATE_NAME.search(str(each.default)):
                each.default = "..."

    def on_class_members(self, *, cls, **_):
        if not cls.path.startswith("simaka.") or not cls.parent.is_module:
            return
        kind = getattr(importlib.import_module(cls.parent.path), cls.name, None)
        if cls.name in PRIVATE_CONSTRUCTORS:
            cls.set_member("__init__", griffe.Function("__init__"))
        elif kind is not None and attrs.has(kind) and "__init__" not in cls.members:
            cls.set_member("__init__", constructor(cls, kind))
        for member in cls.members.values():
            is_constant = "class-attribute" in member.labels and not member.annotation
            if member.is_attribute and not is_constant:
                member.value = None  # How a field gets its value is private. The signature has the default.
            member.labels -= {"class-attribute", "instance-attribute"}


def constructor(cls, kind):
    """Return the `__init__` that attrs writes, which is not in the source."""
    parameters = []
    for name, each in inspect.signature(kind.__init__).parameters.items():
        field = cls.members.get(name) or cls.members.get(f"_{name}")
        default = None if each.default is each.empty else repr(each.default)
        parameters.append(
            griffe.Parameter(
                name,
                annotation=getattr(field, "annotation", None),
                kind=griffe.ParameterKind[each.kind.name.lower()],
                default="..." if default and (each.default is attrs.NOTHING or "<" in default) else default,
            )
        )
    return griffe.Function("__init__", parameters=griffe.Parameters(*parameters))
