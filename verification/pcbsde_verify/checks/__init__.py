"""The five checks. Each turns a claim and its measurements into a status."""

from dataclasses import dataclass, field

from pcbsde_verify.fits.verdict import Status
from pcbsde_verify.json_data import UNLISTED


@dataclass(frozen=True)
class Check:
    """The outcome of one check.

    Each check adds its evidence as fields of a subclass, and they go into the certificate. `caveat`
    is a sentence to show beside the verdict. A check that is not `binding` may be inconclusive
    without making the verdict inconclusive.
    """

    status: Status
    summary: str
    caveat: str = ""
    binding: bool = field(default=True, metadata=UNLISTED)
