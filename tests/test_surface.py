"""The promise to programs.

`python tests/test_surface.py` writes surface.txt anew. The listing of each release is frozen beside it, and the current
one may only grow past those.
"""

import ast
import enum
import importlib
import inspect
import pkgutil
import re
from pathlib import Path

import click
import pytest

import simaka
from simaka.cli import _simaka
from simaka.ike._internal import DEFAULT_SUITES

LISTING = Path(__file__).with_name("surface.txt")
OURS_TO_MAKE = re.findall(r"`(\w+)`", (LISTING.parents[1] / "docs/api.md").read_text().split("\n\n")[2])
CALLED = (
    "__init__",
    "__call__",
    "__enter__",
    "__aenter__",
    "__bytes__",
    "__iter__",
    "__len__",
    "__contains__",
    "__getitem__",
)


def shown(value):
    if isinstance(value, enum.Enum):
        return value.name if type(value).__module__.startswith("simaka") else "..."
    if isinstance(value, tuple | list):
        return f"({', '.join(map(shown, value))})"
    return repr(value) if isinstance(value, int | float | str | bytes | None) else "..."


def signature(function):
    words = []
    for each in inspect.signature(function).parameters.values():
        if each.kind is each.KEYWORD_ONLY and "*" not in words:
            words.append("*")
        stars = {each.VAR_POSITIONAL: "*", each.VAR_KEYWORD: "**"}.get(each.kind, "")
        words.append(stars + each.name + ("" if each.default is each.empty else f"={shown(each.default)}"))
    return f"({', '.join(word for word in words if word != 'self')})" + " async" * inspect.iscoroutinefunction(function)


def members(kind):
    if issubclass(kind, enum.Enum):
        return [f".{each.name} = {each.value!r}" for each in kind]
    found = {}
    for base in (each for each in reversed(kind.__mro__) if each.__module__.startswith("simaka")):
        found |= dict.fromkeys([*vars(base).get("__annotations__", ()), *assigned(base)]) | dict(vars(base))
    return [
        f".{name}{signature(getattr(kind, name)) if inspect.isfunction(getattr(value, '__func__', value)) else ''}"
        for name, value in sorted(found.items())
        if name[0] != "_" or (name in CALLED and inspect.isfunction(value) and value.__module__ != "typing")
    ]


def assigned(kind):
    """The attributes that its methods set."""
    nodes = (node for node in ast.walk(ast.parse(inspect.getsource(kind))) if isinstance(node, ast.Attribute))
    return [node.attr for node in nodes if isinstance(node.ctx, ast.Store) and ast.unparse(node.value) == "self"]


def api():
    packages = [
        "simaka",
        *(each.name for each in pkgutil.iter_modules(simaka.__path__, "simaka.") if "._" not in each.name),
        "simaka.testing.plugin",
    ]
    seen = {}
    for package in packages:
        module = importlib.import_module(package)
        for name in module.__all__:
            value, path = getattr(module, name), f"{package}.{name}"
            if seen.setdefault(id(value), path) != path:
                yield f"{path} is {seen[id(value)]}"
            elif inspect.isclass(value):
                bases = [
                    each.__name__
                    for each in value.__bases__
                    if each.__name__ in ("SimakaError", "ValueError", "CardError", "UnreachableError")
                ]
                yield f"class {path}" + f"({', '.join(bases)})" * bool(bases)
                yield from (
                    f"    {each}"
                    for each in members(value)
                    if not (each.startswith(".__init__") and name in OURS_TO_MAKE)
                )
            else:
                yield path + (signature(value) if inspect.isfunction(value) else "")


def commands(command, path):
    yield f"$ {path}"
    for each in command.params:
        choices = f" {{{'|'.join(each.type.choices)}}}" if isinstance(each.type, click.Choice) else ""
        default = "" if shown(each.default) in ("None", "False", "...") else f" = {shown(each.default)}"
        marks = [" required" * each.required, " repeatable" * each.multiple, f" ${each.envvar}" * bool(each.envvar)]
        yield f"    {' '.join(each.opts)}{choices}{default}{''.join(marks)}"
    for name in command.list_commands(None) if isinstance(command, click.Group) else ():
        yield from commands(command.get_command(None, name), f"{path} {name}")


def listing():
    return [*api(), *commands(_simaka, "simaka")]


def test_surface_is_the_listed_one():
    assert listing() == LISTING.read_text().splitlines()


def entries(lines):
    """Map each name, member and option, together with what it belongs to, to the rest of its line."""
    found, owner = {}, ""
    for line in lines:
        if not line.startswith(" "):
            owner = line if line.startswith("$") else re.match(r"(class )?[\w.]+", line)[0]
            found[owner, ""] = line.removeprefix(owner)
        elif owner.startswith("$"):
            flags = re.match(r" +((?:-\S+ ?)+|\w+)", line)
            found |= {(owner, flag): line[flags.end() :].strip() for flag in flags[1].split()}
        else:
            name = re.match(r" +(\.\w+)", line)
            found[owner, name[1]] = line[name.end() :]
    return found


def parameters(text):
    """Split a listed signature into its positional and its keyword-only parameters."""
    inside = text.removesuffix(" async")[1:-1]
    words = re.findall(r"(?:\([^()]*\)|'[^']*'|[^,])+", inside)
    words = ["*\0" + word.strip() if "**" in word and " *," not in inside else word.strip() for word in words]
    positional, _, named = "\0".join(words).partition("*\0")
    return [list(filter(None, part.split("\0"))) for part in (positional, named)]


def takes_every_call(old, new):
    (was_positional, was_named), (positional, named) = parameters(old), parameters(new)
    loosened = {word.partition("=")[0] for word in positional + named}
    added = [word for word in positional + named if word not in was_positional + was_named]
    return (
        old.endswith(" async") == new.endswith(" async")
        and len(positional) >= len(was_positional)
        and all(was in (now, now.partition("=")[0]) for was, now in zip(was_positional, positional, strict=False))
        and all(word in positional + named or word in loosened for word in was_named)
        and all("=" in word or word.startswith("*") for word in added)
    )


def takes_every_use(old, new):
    """An option may gain choices and a variable, may become repeatable, and may cease to be required."""
    was, now = (set(re.findall(r"= \S+|[^\s{|}]+", text)) for text in (old, new))
    return was - {"required"} <= now and ("required" in was or "required" not in now)


def broken_promises(released, current):
    was, now = entries(released), entries(current)
    broken = [key for key in now.keys() - was.keys() if (key[0], "") in was and now[key].endswith("required")]
    for key, old in was.items():
        if key not in now:
            kept = False
        elif key[0].startswith("$"):
            kept = takes_every_use(old, now[key])
        else:
            is_function = old.startswith("(") and now[key].startswith("(") and (key[1] or "class" not in key[0])
            kept = takes_every_call(old, now[key]) if is_function else old == now[key] or (key[1] and not old)
        if not kept:
            broken.append(key)
    return broken


@pytest.mark.parametrize("released", sorted(LISTING.parent.glob("surface-*.txt")), ids=lambda path: path.stem)
def test_every_name_parameter_and_flag_of_a_release_still_works(released):
    """The default suites may gain others in front, which only change how they are divided among requests."""
    text = released.read_text()
    suites = re.search(r"suites=(\([^)]*\))", text)[1]
    assert set(ast.literal_eval(suites)) <= set(DEFAULT_SUITES)
    assert broken_promises(text.replace(suites, shown(DEFAULT_SUITES)).splitlines(), listing()) == []


@pytest.mark.parametrize(
    ("old", "new", "kept"),
    [
        ("    .f(a, *, b=1)", "    .f(a, c=2, *, b=1, d=(3, 4))", True),
        ("    .f(a, *, b)", "    .f(a=0, b=1)", True),
        ("    .f(a, **k)", "    .f(a, *, b=1, **k)", True),
        ("    .f(a, **k)", "    .f(a, *, b=1)", False),
        ("    .f(a)", "    .g(a)", False),
        ("    .f(a)", "    .f(b)", False),
        ("    .f(a, b)", "    .f(b, a)", False),
        ("    .f(a)", "    .f(*, a)", False),
        ("    .f(a)", "    .f(a, *, b)", False),
        ("    .f(a=1)", "    .f(a=2)", False),
        ("    .f(*, a=1)", "    .f(*, a)", False),
        ("    .f(a)", "    .f(a) async", False),
        ("    .A = 1", "    .A = 2", False),
        ("    --x {a|b} = 'a' required", "    -y --x {a|b|c} = 'a' $X", True),
        ("    -y --x", "    --x", False),
        ("    --x {a|b}", "    --x {a}", False),
        ("    --x = 1", "    --x = 2", False),
        ("    --x $X", "    --x", False),
        ("    --x", "    --x required", False),
        ("    --x", "    --x\n    --z required", False),
    ],
)
def test_check_tells_growth_from_a_break(old, new, kept):
    owner = "$ simaka c" if "-" in old else "class simaka.C"
    assert (broken_promises([owner, old], [owner, *new.splitlines()]) == []) == kept


if __name__ == "__main__":
    LISTING.write_text("\n".join(listing()) + "\n")
