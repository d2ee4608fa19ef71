"""The configuration of the manual's site, which `python3 run.py docs` builds.

The pages are plain Markdown, so that a git host shows them too. This file adds what only the site
has: the navigation, the content of the example files, and the generated references.
"""

import re
from pathlib import Path

import typer.main
from docutils import nodes
from latex2mathml.converter import convert

import pcbsde
import pcbsde_verify
from pcbsde_verify.cli import app as commands
from pcbsde_verify.cli.help import described

project, release, copyright = "pcbsde", pcbsde.__version__, "The pcbsde developers"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
# The pages are full of options such as --tol, which must not become dashes.
smartquotes = False
html_theme, html_title = "furo", f"pcbsde {release}"
html_math_renderer = "mathml"
html_static_path, html_css_files = ["style"], ["manual.css"]
html_show_copyright = False
autodoc_typehints = "none"
napoleon_google_docstring = napoleon_use_rtype = False
napoleon_custom_sections = [("Attributes", "params_style")]

LANGUAGES = {".toml": "toml", ".py": "python", ".yml": "yaml", ".c": "c", ".csv": "text"}
# A paragraph that is only a link to an example stands for that file's content.
EXAMPLE = re.compile(r"^\[(examples/\S+)\]\(\.\./\1\)$", re.MULTILINE)
# These are the methods and properties that are public, and the classes that functions return.
MEMBERS = {
    "pcbsde.Problem": "load, from_formulas",
    "pcbsde.Scheme": "load, runge_kutta, to_toml",
    "pcbsde.Solution": "y, z",
    "pcbsde_verify.Certificate": "write",
}
RESULTS = {
    "pcbsde_verify.solvers.certification.SolverCertificate": "verdict, reason, features, write",
    "pcbsde_verify.error_table.ConvergenceTable": "write",
}
STRATEGIES = "rooted_schemes", "ruled_schemes", "pairs", "capped_pairs", "staged_schemes"


def included(link):
    language = LANGUAGES[Path(link[1]).suffix]
    return f"```{{literalinclude}} ../{link[1]}\n:language: {language}\n:caption: {link[1]}\n```"


def navigation(index):
    """Return a hidden table of contents for each section of the first page."""
    sections = re.findall(r"^## (.*)\n((?:(?!^## ).*\n)*)", index, re.MULTILINE)
    return "".join(
        f"\n```{{toctree}}\n:hidden:\n:caption: {title}\n" + "\n".join(pages) + "\n```\n"
        for title, text in sections
        if (pages := re.findall(r"^\| \[.*?\]\(([\w-]+)\.md\)", text, re.MULTILINE))
    )


def command_reference():
    """Return a section for each command, with the content of its --help."""
    lines = []
    for name, command in typer.main.get_command(commands).commands.items():
        found = described(command)
        lines += [f"## {name}", "", f"```text\npcbsde {name} {found.usage}\n```", "", found.text]
        for title, entries in found.groups.items():
            lines += ["", f"| {title} | Meaning |", "|---|---|"]
            lines += [
                "| `{}` | {} |".format(left.replace("|", r"\|"), text) for left, text in entries
            ]
        lines += ["", "```sh", *found.examples, "```", ""]
    return "\n".join(lines)


def python_reference():
    """Return a section for each package, with the docstring of every public name."""

    def entry(name, is_class, members=None):
        options = f"\n   :members: {members}" if members else ""
        kind = "class" if is_class else "function"
        return f"```{{eval-rst}}\n.. auto{kind}:: {name}{options}\n```\n"

    parts = []
    for package in pcbsde, pcbsde_verify:
        parts.append(f"## {package.__name__}\n")
        is_class = {name: isinstance(getattr(package, name), type) for name in package.__all__}
        for name in sorted(is_class, key=is_class.get):
            full = f"{package.__name__}.{name}"
            parts.append(entry(full, is_class[name], MEMBERS.get(full)))
    parts += ["## What the functions return\n", *(entry(n, True, m) for n, m in RESULTS.items())]
    parts.append("## Strategies for Hypothesis\n")
    parts += [entry(f"pcbsde_verify.strategies.{name}", False) for name in STRATEGIES]
    return "\n".join(parts)


def expand(app, page, source):
    text = EXAMPLE.sub(included, source[0])
    for marker, generate in ("commands", command_reference), ("python", python_reference):
        if f"<!-- generated: {marker} -->" in text:
            text = text.partition(f"<!-- generated: {marker} -->")[0] + generate()
    source[0] = text + navigation(text) * (page == "index")


def without_private_arguments(app, kind, name, value, options, signature, returns):
    return signature and re.sub(r", _\w+=(\(\)|None)", "", signature), returns


# Browsers render MathML themselves, so the site needs neither a script nor a network.
def inline_math(translator, node):
    translator.body.append(convert(node.astext()))
    raise nodes.SkipNode


def displayed_math(translator, node):
    translator.body.append(f'<div class="formula">{convert(node.astext(), display="block")}</div>')
    raise nodes.SkipNode


def setup(app):
    app.connect("source-read", expand)
    app.connect("autodoc-process-signature", without_private_arguments)
    app.add_html_math_renderer("mathml", (inline_math, None), (displayed_math, None))
