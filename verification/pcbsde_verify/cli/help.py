"""The layout of `--help`: whole descriptions, options in groups, and an example."""

import inspect
from dataclasses import dataclass
from typing import Any

from typer.core import TyperCommand

_EXAMPLE = "Example:"


@dataclass(frozen=True)
class Help:
    """What is said about a command, in `--help` and in the manual.

    `groups` has the arguments and the options under their titles, each with its description.
    """

    usage: str
    text: str
    groups: dict[str, list[tuple[str, str]]]
    examples: list[str]


def summary(function: Any) -> str:
    """Return the first paragraph of a command's docstring, for the list of commands."""
    return " ".join(inspect.cleandoc(function.__doc__).split("\n\n")[0].split())


def _option(parameter: Any) -> tuple[str, str]:
    value = "" if parameter.is_flag else f" {parameter.metavar}"
    default = getattr(parameter.default, "value", parameter.default)
    has_default = default is not None and not parameter.is_flag and not parameter.required
    return parameter.opts[0] + value, parameter.help + f" The default is {default}." * has_default


def described(command: Any) -> Help:
    """Return the help of a command whose docstring ends in examples."""
    text, _, examples = inspect.cleandoc(command.help).partition(_EXAMPLE)
    groups: dict[str, list[tuple[str, str]]] = {"Arguments": [], "Options": []}
    for parameter in command.params:
        if parameter.param_type_name == "argument":
            groups["Arguments"].append((parameter.metavar, parameter.help))
        else:
            groups.setdefault(parameter.rich_help_panel or "Options", []).append(_option(parameter))
    usage = " ".join(["[OPTIONS]", *(name for name, _ in groups["Arguments"])])
    used = {title: entries for title, entries in groups.items() if entries}
    return Help(usage, text.strip(), used, examples.strip().splitlines())


class Command(TyperCommand):
    """A command whose `--help` shows what `described` returns."""

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        return [described(self).usage]

    def format_help(self, ctx: Any, formatter: Any) -> None:
        found = described(self)
        formatter.write_usage(ctx.command_path, found.usage)
        formatter.write_paragraph()
        with formatter.indentation():
            formatter.write_text(found.text)
        for title, entries in found.groups.items():
            own_option = [("-h, --help", "Show this message and exit.")] * (title == "Options")
            with formatter.section(title):
                formatter.write_dl(entries + own_option)
        with formatter.section(_EXAMPLE[:-1]):
            # An example is not wrapped, so that it can be copied.
            formatter.write("".join(f"  {line}\n" for line in found.examples))
