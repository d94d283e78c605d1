"""Every public name says what it takes, what it returns and what it raises, because the reference is made from that."""

import ast
import enum
import importlib
import inspect
import pkgutil
import re
import textwrap

import pytest

import simaka

PACKAGES = [each.name for each in pkgutil.iter_modules(simaka.__path__, "simaka.") if "._" not in each.name]


def section(text, title):
    found = re.search(rf"^{title}:\n((?:(?: .*)?\n)+)", text + "\n", re.MULTILINE)
    return re.findall(r"\w+", " ".join(re.findall(r"^    (\S[^:]*):", found[1], re.MULTILINE))) if found else []


def raised(function):
    """The exceptions of ours that the function raises itself."""
    nodes = ast.walk(ast.parse(textwrap.dedent(inspect.getsource(function))))
    calls = (node.exc.func for node in nodes if isinstance(node, ast.Raise) and isinstance(node.exc, ast.Call))
    return {call.id for call in calls if isinstance(call, ast.Name) and call.id.endswith("Error")}


def gaps_of_function(function, text, *, is_property=False):
    if not text:
        return ["a docstring"]
    signature, described = inspect.signature(function), section(text, "Args") + section(text, "Attributes")
    gaps = [f"`{name}`" for name in signature.parameters if name not in ("self", "cls", *described)]
    says_result = is_property or re.search(r"^(Returns|Yields):|\A(Return|Yield)\b", text, re.MULTILINE)
    if signature.return_annotation not in (None, "None", signature.empty) and not says_result:
        gaps.append("its result")
    if not function.__code__.co_filename.startswith("<"):
        gaps += sorted(raised(function) - set(section(text, "Raises")))
    return gaps


def gaps_of_class(kind):
    text = inspect.cleandoc(kind.__doc__ or "")
    if not text or text.startswith(f"{kind.__name__}("):
        yield kind.__name__, ["a docstring"]
    elif inspect.isfunction(init := kind.__init__) and kind.__name__ not in MADE_BY_US and not is_protocol(kind):
        yield kind.__name__, gaps_of_function(init, text)
    for base in (each for each in kind.__mro__ if each.__module__.startswith("simaka")):
        for name, member in vars(base).items():
            function = getattr(member, "fget", None) or getattr(member, "__func__", member)
            if inspect.isfunction(function) and (name[0] != "_" or name == "__call__"):
                text = inspect.getdoc(getattr(kind, name))
                yield f"{kind.__name__}.{name}", gaps_of_function(function, text, is_property=hasattr(member, "fget"))


def is_protocol(kind):
    return getattr(kind, "_is_protocol", False) or issubclass(kind, enum.Enum)


MADE_BY_US = importlib.import_module("test_surface").OURS_TO_MAKE


@pytest.mark.parametrize("package", ["simaka", *PACKAGES])
def test_public_names_are_described(package):
    module, found = importlib.import_module(package), {}
    for name in module.__all__:
        value = getattr(module, name)
        if inspect.isclass(value) and value.__module__.startswith("simaka"):
            found |= dict(gaps_of_class(value))
        elif inspect.isfunction(value):
            found[name] = gaps_of_function(value, inspect.getdoc(value))
    lacking = [f"{name} lacks {', '.join(gaps)}" for name, gaps in found.items() if gaps]
    assert not lacking, "\n".join(lacking)
