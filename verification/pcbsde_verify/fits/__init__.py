"""Statistics on measured errors.

No module here runs the solver, and only `verdict` knows the expected order.
"""
