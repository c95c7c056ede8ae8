"""Run the benchmarks that are named, or all but the long ones."""

import pkgutil
import subprocess
import sys
from pathlib import Path

HERE = Path(__file__).parent
ALL = [m.name for m in pkgutil.iter_modules([HERE]) if m.name not in ("__main__", "harness")]
LONG = ["out_of_core", "cluster", "long_movie", "calibration", "response_calibration"]

for name in sys.argv[1:] or [name for name in ALL if name not in LONG]:
    if name not in ALL:
        sys.exit(f"Expected benchmarks among {', '.join(ALL)}, but received {name}.")
    print(f"\n## {name}", flush=True)
    subprocess.run([sys.executable, "-m", f"tests.benchmarks.{name}"], check=True)
