"""Print the benchmark table in Markdown. Arguments choose groups, as in `lines fft`."""

import os
import platform
import sys

import commands
import dimensions
import finance
import grid
import sampling

from pcbsde_verify.provenance import versions

GROUPS = {
    "heston": [finance.against_quantlib],
    "release": [commands.against_release],
    "lines": [grid.against_lines],
    "fft": [grid.against_fft],
    "sampling": [sampling.against_plain_loop, sampling.bias_estimate],
    "dimensions": [dimensions.against_polynomials, dimensions.scaling],
    "deep": [dimensions.against_deep_bsde],
    "commands": [commands.against_imports],
    "stages": [commands.stages_against_a_pair],
    "suite": [commands.suite],
    "scaling": [grid.scaling, sampling.scaling],
}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(GROUPS):
        sys.exit(f"no group {', '.join(unknown)}. Choose from {', '.join(GROUPS)}.")
    print(f"{platform.machine()}, {os.cpu_count()} cores, {versions()}\n")
    print("| Work | pcbsde | Beside | Result | Target | |\n|---|---|---|---|---|---|")
    for group in sys.argv[1:] or GROUPS:
        for benchmark in GROUPS[group]:
            for row in benchmark():
                print(row, flush=True)
