"""Bounds on input, far above real use, so that a slip or a hostile file is refused at once."""

FILE_BYTES = 1_000_000
NAME_LENGTH = 200
SCHEME_STEPS = 24
STAGES = 16
STAGE_ORDER = 10  # the highest order that power series confirm for a scheme with stages
COEFFICIENT_DIGITS = 600
COEFFICIENT_SIZE = 10**12
FORMULA_LENGTH = 10_000
FORMULA_DEPTH = 100
SOLUTION_TERMS, SOLUTION_DEPTH = 500, 20
SOLUTION_VECTOR_TERMS = 100_000  # the terms inside sum, prod, max and min, times the dimension
DIMENSION = 1_000
TIME_STEPS = 1_000_000
FOUND_BREAKPOINTS = 2_000  # beyond this, the scheme does not restart at what it finds
GIVEN_BREAKPOINTS = 20_000
GRID_POINTS = {1: 2_500, 2: 250}  # on each axis, by dimension
PATHS = 100_000_000
BATCHES = 10_000
DEGREE = 30
BASIS_FUNCTIONS = 200
JOBS = 256
BATCH_BYTES = 4 * 2**30
TABLE_ROWS = 20_000
TABLE_COLUMNS = 100
TABLE_SERIES = 1_000
