"""Error rates, power and coverage of the tests and intervals, as Markdown tables."""

import argparse
import pkgutil
from importlib import import_module

import numpy as np
from scipy import stats

from tests import calibration


def main():
    topics = [module.name for module in pkgutil.iter_modules(calibration.__path__)]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("topics", nargs="*", default=topics, help=", ".join(topics))
    parser.add_argument("--count", type=int, default=500, help="experiments for each row")
    parser.add_argument("--rows", default="", help="only rows whose name holds this text")
    arguments = parser.parse_args()
    count = arguments.count
    low, high = np.array(stats.binom.interval(0.99, count, 0.05)) / count
    print(f"{count} experiments each; a true 5% gives {low:.1%} to {high:.1%} in 99% of runs.")
    for topic in arguments.topics:
        tables = getattr(import_module(f"tests.calibration.{topic}"), "TABLES", {})
        for headings, rows in tables.items():
            print(f"\n| {' | '.join(headings)} |\n{'|---' * len(headings)}|")
            for number, (name, row) in enumerate(rows.items()):
                if arguments.rows in name:
                    scenarios = [row] if callable(row) else row
                    rates = [calibration.rate(each, count, number * count) for each in scenarios]
                    print(f"| {name} | {' | '.join(f'{r:.1%}' for r in rates)} |", flush=True)


if __name__ == "__main__":
    main()
