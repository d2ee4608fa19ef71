"""Certification of other people's solvers, on one family of test problems."""
