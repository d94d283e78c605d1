"""MkDocs hooks that write the reference: a page for each public package, and one for each command."""

import importlib
import inspect
import pkgutil
import re

import click
from mkdocs.structure.files import File

import simaka
from simaka.cli import _simaka


def on_files(files, config):
    pages = {f"packages/{name}": text for name, text in package_pages()}
    pages |= {f"commands/{name}": text for name, text in command_pages()}
    for name, text in pages.items():
        # With underscores for its dots, a package sorts before its modules.
        files.append(File.generated(config, f"reference/{name.replace('.', '_')}.md", content=text))
    return files


def on_page_markdown(markdown, page, config, files):
    """Link each name in the first column of the API page to its description."""
    if page.file.src_uri != "docs/api.md":
        return markdown
    lines, package = [], None
    for line in markdown.splitlines():
        if line.startswith("## "):
            package = line[3:]
        elif line.startswith("| `"):
            names, bar, purpose = line[1:].partition("|")
            line = "|" + re.sub(r"`(\w+)`", rf"[`\1`][{package}.\1]", names) + bar + purpose
        lines.append(line)
    return "\n".join(lines)


def on_post_page(output, page, config):
    """A type's tooltip would name the private module that defines it."""
    return re.sub(r' title="[^"]*simaka[\w.]*\._[^"]*"', "", output)


def package_pages():
    names = [
        "simaka",
        *(each.name for each in pkgutil.iter_modules(simaka.__path__, "simaka.") if "._" not in each.name),
    ]
    modules = [module for module in map(importlib.import_module, [*names, "simaka.testing.plugin"]) if module.__all__]
    for module in modules:
        parts = [f"# {module.__name__}", inspect.getdoc(module)]
        for name in sorted(module.__all__, key=str.lower):
            path, home = f"{module.__name__}.{name}", home_of(name, getattr(module, name), modules)
            if home is module:
                parts.append(f"::: {path}")
            else:
                parts.append(f"## `{name}`\n\nSee [`{home.__name__}.{name}`][].")
        yield module.__name__, "\n\n".join(parts)


def home_of(name, value, modules):
    """A name that several packages export is described once: in the innermost of them that defines it, or the first."""
    exporting = [module for module in modules if name in module.__all__ and getattr(module, name) is value]
    defining = [module for module in exporting if getattr(value, "__module__", "").startswith(module.__name__ + ".")]
    return defining[-1] if defining else exporting[0]


def command_pages():
    root = click.Context(_simaka, info_name="simaka", terminal_width=100, **_simaka.context_settings)
    yield "simaka", f"# simaka\n\n```text\n{root.get_help()}\n```"
    for context in subcommands(root):
        yield f"simaka_{context.info_name}", "\n\n".join(help_sections(context, "#"))


def subcommands(context):
    group = context.command
    for name in group.list_commands(context) if isinstance(group, click.Group) else ():
        if not (command := group.get_command(context, name)).hidden:
            yield click.Context(command, context, name, **command.context_settings)


def help_sections(context, level):
    yield f"{level} {context.command_path}\n\n```text\n{context.get_help()}\n```"
    for each in subcommands(context):
        yield from help_sections(each, level + "#")
