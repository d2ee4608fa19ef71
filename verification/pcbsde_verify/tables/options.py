"""The options that describe a table, and the errors that ask the user for them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

from pcbsde import InputError
from pcbsde.errors import quoted, whole_number
from pcbsde_verify.tables.cells import number

_PLAIN_FORMAT = (
    "A plain table can always be read: a header such as N,error or h,error, "
    "and then one row of numbers for each N, such as 10,2.4e-3."
)


@dataclass(frozen=True)
class GivenSteps:
    """What the user says about the steps.

    `column` names their column, or `values` lists them. They are step sizes if `are_sizes`.
    They count cells or unknowns if `dimension` is given.
    """

    column: str = ""
    values: tuple[float, ...] = ()
    dimension: int | None = None
    are_sizes: bool = False

    @classmethod
    def of(cls, steps: Any, dimension: int | None, step_sizes: Any = None) -> Self:
        """Check and convert the arguments of `rate` or `assert_order`."""
        are_sizes = step_sizes is not None
        # A refusal of --steps suggests --step-sizes, which users add to the same command.
        if (
            are_sizes
            and steps is not None
            and cls.of(steps, None).values != cls.of(step_sizes, None).values
        ):
            raise InputError("the steps and the step sizes differ. Give only one of them.")
        if dimension is not None:
            dimension = whole_number("dimension", dimension, 1, 100)
        steps = step_sizes if are_sizes else steps
        if not isinstance(steps, Iterable) or (isinstance(steps, str) and "," not in steps):
            return cls("" if steps is None else str(steps), (), dimension, are_sizes)
        items = steps.split(",") if isinstance(steps, str) else steps
        values = [number(str(item).strip()) or 0.0 for item in items]
        if len(values) < 2 or not all(1e-100 < value < 1e100 for value in values):
            what, example = ("step sizes", "0.4,0.2,0.1") if are_sizes else ("steps", "10,20,40")
            raise InputError(
                f"{what} cannot be {quoted(steps)}. Give a column's name, or positive numbers "
                f"such as {example}."
            )
        return cls("", tuple(values), dimension, are_sizes)


@dataclass(frozen=True)
class Remedy:
    """Options that settle a question if `condition` holds. The keys are those of `assert_order`."""

    condition: str
    options: Mapping[str, str]

    @property
    def flags(self) -> str:
        """The options as they are typed on the command line."""
        return " ".join(f"--{key.replace('_', '-')} {value}" for key, value in self.options.items())

    @property
    def keywords(self) -> str:
        """The options as they are typed in Python."""
        typed = {"columns": lambda text: text.split(","), "dimension": int}
        return ", ".join(f"{k}={typed.get(k, str)(v)!r}" for k, v in self.options.items())

    def applied(
        self, columns: Sequence[str], given: GivenSteps
    ) -> tuple[Sequence[str], GivenSteps]:
        """The user's options with this remedy added."""
        options = self.options
        if "steps" in options or "step_sizes" in options:
            given = GivenSteps.of(options.get("steps"), given.dimension, options.get("step_sizes"))
        if "dimension" in options:
            given = replace(given, dimension=int(options["dimension"]))
        return options["columns"].split(",") if "columns" in options else columns, given

    def followed_by(self, other: "Remedy") -> "Remedy":
        """One remedy for a table that raises two questions in turn."""
        return Remedy(f"{self.condition} and {other.condition}", {**self.options, **other.options})


class Refusal(InputError):
    """A table cannot be read in one way only.

    The message gives the `cause` and each remedy. Without a remedy it shows the plain format.
    """

    def __init__(self, cause: str, remedies: Iterable[Remedy] = ()) -> None:
        super().__init__(cause)
        self.cause, self.remedies = cause, tuple(remedies)

    def __str__(self) -> str:
        advice = [f"If {each.condition}, give {each.flags}." for each in self.remedies]
        return " ".join([self.cause, *(advice or [_PLAIN_FORMAT])])


def as_argument(names: Sequence[str], chosen: Iterable[int]) -> str:
    """Format columns for an option: by name if that needs no quotes, and otherwise by number."""

    def is_plain(name: str) -> bool:
        is_unique = [each.lower() for each in names].count(name.lower()) == 1
        return is_unique and name.isascii() and name.isidentifier()

    return ",".join(names[k] if is_plain(names[k]) else str(k + 1) for k in chosen)


def listing_steps(*counts: int) -> list[Remedy]:
    """The advice to list the steps, with an example for each possible number of them."""
    return [
        Remedy(
            "you can list the steps and they are like these",
            {"steps": ",".join(str(10 * 2**j) for j in range(count))},
        )
        for count in dict.fromkeys(counts)
        if 2 < count <= 30
    ]
