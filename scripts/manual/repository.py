"""MkDocs hooks that turn the repository's Markdown into the site.

The site has the layout of the repository, so a relative link means the same in both. A link to a source file or a
folder leads to a page that shows it.
"""

import logging
import posixpath
import re
from fnmatch import fnmatch
from pathlib import Path

from mkdocs.structure.files import File, Files, InclusionLevel

log = logging.getLogger("mkdocs.hooks.repository")

PAGES = ("*.md", "docs/**/*.md", "examples/**/*.md")
CODE_OR_LINK = re.compile(r"(?ms)^ *```.*?^ *```|`[^`\n]*`|\]\((?![a-z]+:|/)(?P<target>[^)#\s]+)")
LANGUAGES = {".py": "python", ".toml": "toml", ".sh": "bash", ".json": "json", ".sql": "sql", ".yml": "yaml"}
ONLY_OUR_HOST = """<meta http-equiv="Content-Security-Policy" content="default-src 'self' 'unsafe-inline' data:">"""


def on_files(files, config):
    root = Path(config.config_file_path).parent
    site = Files(file for file in files if file.src_dir != config.docs_dir)
    for path in sorted(path for pattern in PAGES for path in root.glob(pattern)):
        text = adapted(path.read_text(encoding="utf-8"))
        add_page(site, config, path.relative_to(root).as_posix(), text, InclusionLevel.INCLUDED)
    config.nav = expanded(config.nav, sorted(site.src_uris))
    return site


def add_page(site, config, name, text, inclusion=InclusionLevel.NOT_IN_NAV):
    """Add a page, and with it each file or folder that it links to. MkDocs reports a target that does not exist."""

    def follow(match):
        if not match["target"]:
            return match[0]
        folder = posixpath.dirname(name)
        target = add_target(site, config, posixpath.normpath(posixpath.join(folder, match["target"])))
        return "](" + posixpath.relpath(target, folder or ".")

    page = File(name, None, config.site_dir, config.use_directory_urls, inclusion=inclusion)
    site.append(page)
    page.content_string = CODE_OR_LINK.sub(follow, text)


def add_target(site, config, name):
    """Return the name under which the site shows this path of the repository."""
    path = Path(config.config_file_path).parent / name
    if path.suffix == ".md" or name.startswith("..") or not path.exists():
        return name
    if (path / "README.md").exists():
        return posixpath.join(name, "README.md")
    shown = re.sub(r"(^|/)\.", r"\1dot-", name) + ".md"  # Web servers hide names that start with a dot.
    if shown in site.src_uris or name in site.src_uris:
        return shown if shown in site.src_uris else name
    if path.is_dir():
        entries = sorted(each.name for each in path.iterdir() if not each.name.startswith((".", "__pycache__")))
        body = "".join(f"- [`{entry}`]({path.name}/{entry})\n" for entry in entries)
    else:
        try:
            body = f"``````{LANGUAGES.get(path.suffix, 'text')}\n{path.read_text(encoding='utf-8')}\n``````\n"
        except UnicodeDecodeError:
            site.append(File(name, str(Path(config.config_file_path).parent), config.site_dir, False))
            return name
    text = f"---\nsearch: {{exclude: true}}\n---\n# `{name}`\n\n"
    if path.is_dir():
        add_page(site, config, shown, text + body)
    else:
        site.append(File.generated(config, shown, content=text + body, inclusion=InclusionLevel.NOT_IN_NAV))
    return shown


def expanded(entries, names):
    """Return the navigation with each pattern replaced by the pages that it matches."""
    result = []
    for entry in entries:
        if isinstance(entry, str):
            matching = [name for name in names if fnmatch(name, entry) and name.count("/") == entry.count("/")]
            result += matching if "*" in entry else [entry]
            continue
        ((title, inner),) = entry.items()
        if isinstance(inner, list):
            result.append({title: expanded(inner, names)})
        else:
            result += [{title: name} for name in expanded([inner], names)]
    return result


def adapted(text):
    """Rewrite what GitHub's Markdown has and that of MkDocs lacks."""
    text = re.sub(r"(?ms)^```mermaid\nstateDiagram-v2\n(.*?)^```", state_table, text)
    # In a table, GitHub needs a backslash before a bar in code, and MkDocs would print it.
    return re.sub(r"(?m)^\|.*", lambda row: re.sub("`.*?`", lambda code: code[0].replace(r"\|", "|"), row[0]), text)


def state_table(diagram):
    """Mermaid's script would come from another host, so the site shows each arrow as a row."""
    rows = ["| From | Message | To |", "| --- | --- | --- |"]
    for line in diagram[1].splitlines():
        before, after, label = re.fullmatch(r" *(\S+) --> (\w+):? ?(.*)", line).groups()
        rows.append(f"| {before.replace('[*]', 'The start')} | {label} | {after} |")
    return "\n".join(rows)


def on_post_page(output, page, config):
    for address in re.findall(r'<(?:script|link|img|iframe)\b[^>]*\b(?:src|href)="((?:\w+:)?//[^"]*)', output):
        log.warning("%s loads %s from another host", page.file.src_uri, address)
    return output.replace("<head>", "<head>" + ONLY_OUR_HOST, 1)
