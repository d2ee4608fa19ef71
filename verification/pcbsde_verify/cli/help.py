"""The layout of `--help`: whole descriptions, options in groups, and an example."""

import inspect
from typing import Any

from typer.core import TyperCommand

_EXAMPLE = "Example:"


def summary(command: Any) -> str:
    """Return the first paragraph of a command's docstring, for the list of commands."""
    return " ".join(inspect.cleandoc(command.__doc__).split("\n\n")[0].split())


def _entry(parameter: Any) -> tuple[str, str]:
    if parameter.param_type_name == "argument":
        return parameter.metavar, parameter.help
    value = "" if parameter.is_flag else f" {parameter.metavar}"
    default = getattr(parameter.default, "value", parameter.default)
    has_default = default is not None and not parameter.is_flag and not parameter.required
    text = parameter.help + f" The default is {default}." * has_default
    return ", ".join(sorted(parameter.opts, key=len)) + value, text


class Command(TyperCommand):
    """A command whose docstring ends in examples, and whose options may name a group."""

    def format_help(self, ctx: Any, formatter: Any) -> None:
        text, _, examples = inspect.cleandoc(self.help or "").partition(_EXAMPLE)
        groups: dict[str, list[tuple[str, str]]] = {"Arguments": [], "Options": []}
        for parameter in self.get_params(ctx):
            is_argument = parameter.param_type_name == "argument"
            group = getattr(parameter, "rich_help_panel", None) or "Options"
            groups.setdefault("Arguments" if is_argument else group, []).append(_entry(parameter))
        formatter.write_usage(ctx.command_path, " ".join(self.collect_usage_pieces(ctx)))
        formatter.write_paragraph()
        with formatter.indentation():
            formatter.write_text(text.strip())
        for title, entries in groups.items():
            if entries:
                with formatter.section(title):
                    formatter.write_dl(entries)
        with formatter.section(_EXAMPLE[:-1]):
            # An example is not wrapped, so that it can be copied.
            formatter.write("".join(f"  {line}\n" for line in examples.strip().splitlines()))

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        arguments = (p for p in self.get_params(ctx) if p.param_type_name == "argument")
        return ["[OPTIONS]", *(str(argument.metavar) for argument in arguments)]
