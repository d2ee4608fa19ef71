"""Figures and schemes as the paper prints them."""

from pcbsde import Scheme, derive

BATCHES = 21
PATHS = {5: 2778, 10: 5996, 15: 8809, 20: 12018}
# By the scheme's steps, for N = 5, 10, 15, 20.
Y_ERRORS = {
    1: (1.257e-2, 7.969e-3, 6.877e-3, 5.276e-3),
    2: (7.960e-3, 7.012e-4, 6.128e-4, 4.276e-4),
    3: (6.604e-4, 6.177e-4, 5.857e-5, 3.512e-5),
    4: (6.026e-5, 5.645e-6, 5.163e-6, 3.001e-6),
}
Z_ERRORS = {
    1: (1.279e-2, 8.621e-3, 7.393e-3, 6.158e-3),
    2: (8.776e-3, 7.193e-3, 6.328e-4, 4.450e-4),
    3: (6.860e-4, 6.397e-4, 5.596e-5, 4.164e-5),
    4: (6.456e-5, 5.717e-5, 5.069e-6, 3.689e-6),
}
SECONDS = {
    1: (0.1275, 0.4401, 1.548, 2.992),
    2: (0.1779, 0.9788, 2.254, 3.795),
    3: (0.2553, 1.434, 3.484, 4.996),
    4: (0.3046, 1.6809, 3.741, 6.966),
}
Y_RATES = {1: 1.021, 2: 1.998, 3: 3.109, 4: 4.227}


def unstable_scheme(steps: int) -> Scheme:
    """Return the paper's unstable scheme (5-3) or (5-4), derived from its α and γ_0."""
    alpha, gamma0 = {2: ([3, -2], 1), 3: ([2, 5, -6], -3)}[steps]
    return derive(alpha, gamma0, name=f"unstable {steps}-step")
