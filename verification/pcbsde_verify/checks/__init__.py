"""The five checks. Each takes a scheme and returns a Check."""

from dataclasses import dataclass, field
from typing import Any

from pcbsde_verify.regression import Status


@dataclass(frozen=True)
class Check:
    """`details` go into the certificate beside the status.

    A check that is not `binding` may be inconclusive without holding up the verdict. `caveat` is a
    sentence that belongs next to the verdict.
    """

    status: Status
    summary: str
    details: dict[str, Any] = field(default_factory=dict)
    binding: bool = True
    caveat: str = ""
