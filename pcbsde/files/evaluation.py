"""Parsed formulas as the vectorised callables of a Problem."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np

from pcbsde.files.expression import OPERATIONS, REDUCTIONS, Tree

_ARGUMENTS = "txyz"
# The place of the result in memory, the operation's name, its function, and the operands' places.
Call = tuple[int, str, Callable[..., Any], tuple[int, ...]]


def variables_of(tree: Tree) -> set[str]:
    """Return the names of the variables in a formula."""
    if isinstance(tree, tuple):
        return set().union(*map(variables_of, tree[1:]))
    return {tree} if isinstance(tree, str) else set()


def _switching_functions(tree: Tree) -> Iterator[Tree]:
    if isinstance(tree, tuple):
        for operand in tree[1:]:
            yield from _switching_functions(operand)
        if tree[0] in ("<", "<=", "max", "min"):
            yield "+", tree[1], ("negative", tree[2])
        elif tree[0] in ("abs", "sign", "heaviside"):
            yield tree[1]


class FormulaField:
    """Formulas that fill an array of `shape` at each point; a single one fills all of it.

    They are compiled to a list of NumPy calls in which a shared term is computed once. In more
    than one dimension every value is a column (n, 1) or a vector (n, d), so that the two broadcast.
    """

    def __init__(self, trees: list[Tree], dimension: int, shape: tuple[int, ...] = ()) -> None:
        self._trees, self._dimension, self._shape = trees, dimension, shape
        self._numbers = np.array([tree if isinstance(tree, float) else 0 for tree in trees], float)

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_compiled"}

    @property
    def tree(self) -> Tree:
        """The first formula, which is the only one of a scalar field."""
        return self._trees[0]

    @property
    def formulas(self) -> list["FormulaField"]:
        return [self]

    def uses(self, variable: str) -> bool:
        return any(_ARGUMENTS.index(variable) in operands for *_, operands in self._compiled[1])

    def has_kink_in(self, letters: str) -> bool:
        """Return whether a comparison or a kink depends on one of these variables."""
        found = (each for tree in self._trees for each in _switching_functions(tree))
        return any(name[0] in letters for each in found for name in variables_of(each))

    def switching_functions(self, variable: str) -> list["FormulaField"]:
        """Return the functions of this variable alone at whose zeros it jumps or has a kink.

        Inner functions come before the ones that contain them."""
        alone = {variable}
        if variable[0] == "x":
            alone.add("x")  # the vector, each of whose components then switches on its own
        found = (each for tree in self._trees for each in _switching_functions(tree))
        own = dict.fromkeys(each for each in found if alone >= variables_of(each) > set())
        return [FormulaField([each], self._dimension, (self._dimension,)) for each in own]

    def _function(self, name: str) -> Callable[..., Any]:
        if name in OPERATIONS:
            return OPERATIONS[name]
        if name == "t":
            return np.float64
        if self._dimension == 1 or name in ("x", "z"):
            return np.asarray
        if name in REDUCTIONS:
            ufunc: Any = OPERATIONS[REDUCTIONS[name]]
            return lambda vector: ufunc.reduce(vector, axis=1, keepdims=True)
        column = slice(int(name[1:]) - 1, int(name[1:])) if name != "y" else None
        return lambda value: value[:, column]

    @cached_property
    def _compiled(self) -> tuple[list[Any], list[Call], dict[int, int]]:
        memory: list[Any] = [None] * len(_ARGUMENTS)
        calls = []
        by_content: dict[Any, int] = {}

        def slot(tree: Tree) -> int:
            content: Any = tree
            if isinstance(tree, tuple):
                content = tree[0], tuple(map(slot, tree[1:]))
            elif isinstance(tree, str):
                content = tree, (_ARGUMENTS.index(tree[0]),)
            if content not in by_content:
                by_content[content] = len(memory)
                if isinstance(content, tuple):
                    calls.append((len(memory), content[0], self._function(content[0]), content[1]))
                memory.append(tree if isinstance(tree, float) else None)
            return by_content[content]

        varying = {
            k: slot(tree) for k, tree in enumerate(self._trees) if not isinstance(tree, float)
        }
        return memory, calls, varying

    def trace(
        self, t: Any, x: Any, y: Any = None, z: Any = None
    ) -> tuple[list[Any], list[Call], dict[int, int]]:
        """Return the values of all terms, the calls that made them, and each formula's place."""
        constants, calls, varying = self._compiled
        memory = [t, x, y, z, *constants[len(_ARGUMENTS) :]]
        for target, _, function, operands in calls:
            memory[target] = function(*[memory[k] for k in operands])
        return memory, calls, varying

    def __call__(self, t: Any, x: Any, y: Any = None, z: Any = None) -> Any:
        memory, _, varying = self.trace(t, x, y, z)
        value: Any = memory[varying[0]] if 0 in varying else self._trees[0]
        if self._dimension == 1:
            return value
        if not self._shape:
            return value[:, 0] if np.ndim(value) else value
        if len(self._trees) == 1:
            return np.broadcast_to(value, x.shape)
        array = np.broadcast_to(self._numbers, (len(x), len(self._trees)))
        if varying:
            array = array.copy()
            for k, result in varying.items():
                array[:, k : k + 1] = memory[result]
        return array.reshape(len(x), *self._shape)
