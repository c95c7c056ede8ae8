"""Error rates, power and coverage of the resampling functions, as Markdown tables."""

import sys

import numpy as np
from scipy import stats

from tests.stats.scenarios import NULL, PLANTED, coverage


def rate(scenario, count, offset=0):
    return np.mean([scenario(offset + seed) for seed in range(count)])


def main(count=500):
    low, high = np.array(stats.binom.interval(0.99, count, 0.05)) / count
    print(f"{count} data sets each; a true 5% gives {low:.1%} to {high:.1%} in 99% of runs.\n")
    print("| Null experiment | Rejected |\n|---|---|")
    for number, (name, scenario) in enumerate(NULL.items()):
        print(f"| {name} | {rate(scenario, count, number * count):.1%} |", flush=True)
    print("\n| Planted effect | Found |\n|---|---|")
    for name, scenario in PLANTED.items():
        print(f"| {name} | {rate(scenario, count):.1%} |", flush=True)
    print("\n| Truth | Percentile | Basic |\n|---|---|---|")
    basic = coverage("basic")
    for name, scenario in coverage("percentile").items():
        print(
            f"| {name} | {rate(scenario, count):.1%} | {rate(basic[name], count):.1%} |", flush=True
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
