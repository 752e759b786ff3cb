"""`audit` on a month at 1 Hz and on ten, beside pandas.read_csv: python -m benchmarks.audit [TIMES].

It needs ../shared/cases, and about 3 GB of temporary space for each of the file and the audit at ten times.
"""

import os
import statistics
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

from tests.support.cases import CASES
from tests.support.programs import PUMPSCOPE

STATION = CASES / "throttled-main" / "station.toml"


def measure(*command: object) -> tuple[float, float]:
    """A whole process's seconds and peak megabytes."""
    began = time.perf_counter()
    process = subprocess.Popen(list(map(str, command)), stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{command} failed")
    return time.perf_counter() - began, usage.ru_maxrss / 1024


def median(runs: int, *command: object) -> tuple[float, float]:
    seconds, megabytes = zip(*(measure(*command) for _ in range(runs)), strict=True)
    return statistics.median(seconds), max(megabytes)


def main() -> None:
    times = int(sys.argv[1]) if len(sys.argv) > 1 else 10
    bare, helped = median(7, sys.executable, "-c", "pass")[0], median(7, *PUMPSCOPE, "--help")[0]
    print(f"--help: {helped:.2f} s (Python alone {bare:.2f} s)")
    with TemporaryDirectory() as folder:
        file, data = Path(folder, "month.csv"), Path(folder, "data")
        audit = [*PUMPSCOPE, "audit", STATION, file, "--out", folder, "--format", "json"]
        measure(sys.executable, CASES / "make-month", file)
        base, base_memory = median(3, sys.executable, "-c", "import pandas, sys; pandas.read_csv(sys.argv[1])", file)
        month, memory = median(3, *audit)
        print(f"pandas.read_csv: {base:.2f} s, {base_memory:.0f} MB")
        print(f"audit, a month: {month:.2f} s ({month / base:.1f} times that), {memory:.0f} MB")
        print(f"import: {measure(*PUMPSCOPE, 'import', STATION, file, '--data', data)[0]:.1f} s")
        seconds, _ = measure(*PUMPSCOPE, "report", STATION, "--data", data, "--out", folder, "--month", "2026-06")
        print(f"report of the stored month, all formats: {seconds:.1f} s ({seconds / base:.1f} times read_csv)")
        if times > 1:
            measure(sys.executable, CASES / "make-month", file, 2 * times)
            long, long_memory = measure(*audit)
            print(f"audit, {times} times as long: {long:.1f} s ({long / month:.1f} times the month's), ", end="")
            print(f"{long_memory:.0f} MB ({long_memory / memory:.2f} times)")


if __name__ == "__main__":
    main()
