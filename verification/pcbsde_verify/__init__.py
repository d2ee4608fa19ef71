"""A harness that certifies schemes and solvers, and checks anyone's convergence rates."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pcbsde_verify.certificate import Certificate, certify
    from pcbsde_verify.error_table import converge
    from pcbsde_verify.solvers.certification import certify_solver
    from pcbsde_verify.solvers.problems import SolverProblem
    from pcbsde_verify.tables import assert_order

__all__ = ["Certificate", "SolverProblem", "assert_order", "certify", "certify_solver", "converge"]

# The names are imported on first use, so that the command can handle Ctrl-C before NumPy loads.
_MODULES = {
    "Certificate": "certificate",
    "certify": "certificate",
    "assert_order": "tables",
    "converge": "error_table",
    "SolverProblem": "solvers.problems",
    "certify_solver": "solvers.certification",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
