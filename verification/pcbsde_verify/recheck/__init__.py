"""`recheck`: a stored certificate is made again from its own content, and the two are compared.

A certificate is untrusted input. No file that it names is opened, and no command is run.
"""

from pcbsde_verify.recheck.findings import Finding, Recheck, read_certificates, readable
from pcbsde_verify.recheck.schemes import recheck_scheme
from pcbsde_verify.recheck.solvers import recheck_solver

__all__ = [
    "Finding",
    "Recheck",
    "read_certificates",
    "readable",
    "recheck_scheme",
    "recheck_solver",
]
