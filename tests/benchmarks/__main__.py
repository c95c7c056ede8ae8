"""Run the benchmarks that are named, or all but the long ones."""

import subprocess
import sys

USUAL = [
    "peers",
    "costs",
    "resampling",
    "permutations",
    "gabor",
    "spectral_measures",
    "preprocessing",
    "reading",
]
LONG = ["out_of_core", "calibration", "response_calibration"]

for name in sys.argv[1:] or USUAL:
    if name not in USUAL + LONG:
        sys.exit(f"Expected benchmarks among {', '.join(USUAL + LONG)}, but received {name}.")
    print(f"\n## {name}", flush=True)
    subprocess.run([sys.executable, "-m", f"tests.benchmarks.{name}"], check=True)
