"""For MkDocs: the pages that are made from the code, or from files outside docs/.

Links are written for a reader of the repository, and are pointed at the site's pages here.
"""

import posixpath
import re
import tempfile
from importlib import import_module
from pathlib import Path

import typer
from mkdocs.structure.files import File

from robusttune.cli.app import app
from robusttune.service.limits import Limits
from robusttune.service.server import create_app

ROOT = Path(__file__).parents[1]
PACKAGES = "robusttune", "robusttune_optuna", "robusttune_sklearn", "robusttune.bandits"
MOVED = {
    "README.md": "index.md",
    "CONTRIBUTING.md": "contributing.md",
    "CHANGELOG.md": "changelog.md",
}
LINK = re.compile(r"(?<=\]\()[\w./-]+(?=[#)])")
FIRST = "Tuner", "Float", "Int", "Ordinal", "Categorical", "Trial", "create_study", "make_bandit"
# Of the other classes, the docstring says all: their methods are Optuna's or scikit-learn's.
MEMBERS = {"Tuner": "null", "Recommendation": "[renamed]", "Bandit": "[ask, tell]"}


def on_files(files, config):
    pages = {page: (ROOT / source).read_text("utf-8") for source, page in MOVED.items()}
    written = pages | {file.src_uri: file.content_string for file in files.documentation_pages()}
    for page, text in written.items():
        for path in (_in_repository(page, link) for link in LINK.findall(text)):
            if _in_site(path).startswith("files/"):
                pages[_in_site(path)] = _listing(path)
    pages |= {f"reference/{package}.md": _package(package) for package in PACKAGES}
    pages["reference/commands.md"] = "# Commands\n\n" + _command(typer.main.get_command(app))
    pages["reference/routes.md"] = _routes()
    for page, text in pages.items():
        files.append(File.generated(config, page, content=text))


def on_page_markdown(markdown, page, **_):
    name = page.file.src_uri
    if name.startswith(("files/", "reference/")):
        return markdown

    def moved(link):
        target = _in_site(_in_repository(name, link[0]))
        return posixpath.relpath(target, posixpath.dirname(name) or ".")

    # GitHub needs the backslash before a bar in a table's code, and MkDocs would show it.
    return LINK.sub(moved, markdown).replace("\\|", "|")


def _in_repository(page, link):
    return posixpath.normpath(link if page in MOVED.values() else f"docs/{link}")


def _in_site(path):
    if path.startswith("docs/"):
        return path.removeprefix("docs/")
    return MOVED.get(path) or f"files/{path.replace('/', '-')}.md"


def _listing(path):
    source = ROOT / path
    if source.is_dir():
        names = sorted(file.name for file in source.iterdir() if file.is_file())
        return f"# {path}\n\n" + "".join(f"- `{name}`\n" for name in names)
    return f"# {path}\n\n````{source.suffix[1:]}\n{source.read_text('utf-8')}````\n"


def _package(package):
    module, parts = import_module(package), [f"# {package}"]
    style = "numpy, docstring_options: {}" if package.endswith("sklearn") else "google"
    parts += [module.__doc__, "The examples take [some imports](../reference.md) as given."]
    constants = list(filter(str.isupper, module.__all__))
    for name in sorted(module.__all__, key=lambda name: (*FIRST, name).index(name)):
        if name not in constants:
            options = f"members: {MEMBERS.get(name, 'false')}, docstring_style: {style}"
            options += ", inherited_members: true" * (name == "Tuner")
            parts.append(f"::: {package}.{name}\n    options: {{{options}}}")
    if constants:
        parts += ["## Constants", "".join(f"- `{n} = {getattr(module, n)}`\n" for n in constants)]
    return "\n\n".join(parts)


def _command(command, name="robusttune", parent=None):
    context = command.context_class(command, parent, name, terminal_width=88)
    text = f"## {context.command_path}\n\n```text\n{command.get_help(context)}\n```\n\n"
    below = getattr(command, "commands", {})
    return text + "".join(_command(each, word, context) for word, each in below.items())


def _routes():
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        api = create_app(f"{folder}/empty.db", None, Limits()).openapi()
    parts = ["# Routes", "[The service](../service.md#routes) says who may call each.", "## Calls"]
    for path, methods in api["paths"].items():
        for method, route in methods.items():
            given = route.get("parameters", ())
            query = [f"`{p['name']}` ({_type(p['schema'])})" for p in given if p["in"] == "query"]
            facts = {
                "Query": ", ".join(query),
                "Body": _content(route.get("requestBody", {})),
                "Answer": _content(next(iter(route["responses"].values()))),
            }
            parts += [f"### `{method.upper()} {path}`", route.get("description", "")]
            parts.append("".join(f"- {label}: {text}\n" for label, text in facts.items() if text))
    parts.append("## Bodies")
    for name, schema in api["components"]["schemas"].items():
        rows = ["| Field | Type | Required | |", "|---|---|---|---|"]
        for field, form in schema.get("properties", {}).items():
            needed = "yes" * (field in schema.get("required", ()))
            rows.append(f"| `{field}` | {_type(form)} | {needed} | {form.get('description', '')} |")
        parts += [f"### {name}", "\n".join(rows) if "properties" in schema else _type(schema)]
    return "\n\n".join(parts)


def _content(message):
    forms = message.get("content", {}).items()
    return ", ".join(_type(form["schema"]) if "json" in kind else kind for kind, form in forms)


def _type(schema):
    if "$ref" in schema:
        name = schema["$ref"].rpartition("/")[2]
        return f"[{name}](#{name.lower()})"
    if options := schema.get("anyOf") or schema.get("oneOf"):
        return " or ".join(map(_type, options))
    if values := schema.get("enum") or ("const" in schema and [schema["const"]]):
        return " or ".join(f"`{value}`" for value in values)
    inner = schema.get("items") or schema.get("additionalProperties")
    kind = schema.get("type", "any")
    return f"{kind} of ({_type(inner)})" if isinstance(inner, dict) and inner else kind
