"""How often the stated 95 % ranges hold the truth, on random EPANET stations: python -m benchmarks.ranges [COUNT]."""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from tests.support.surveys import SENSORS, errors_over_ranges


def main() -> None:
    seeds = range(int(sys.argv[1]) if len(sys.argv) > 1 else 200)
    print("flow from, figure, share held (ideal 0.95), error's spread over the stated one (ideal 1)")
    with TemporaryDirectory() as folder:
        for method in SENSORS:
            for figure, errors in errors_over_ranges(method, seeds, Path(folder)).items():
                print(f"{method:15} {figure:11} {np.mean(abs(errors) <= 1):.3f} {1.96 * np.mean(errors**2) ** 0.5:.2f}")


if __name__ == "__main__":
    main()
