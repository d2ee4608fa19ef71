"""Measurements, which run the solver and return numbers.

No module here reads a scheme's claimed order, its derived order or its roots. A measurement
therefore cannot depend on the answer that it checks.
"""
