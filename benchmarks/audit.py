"""`audit` on a month at 1 Hz and on ten, beside pandas.read_csv: python -m benchmarks.audit [TIMES].

The audit and its baseline run in turn, five times, since a shared machine's speed drifts. Memory is measured in a run
of its own, as the proportional set size of the audit's processes together, which counts a shared page once.
It needs ../shared/cases, and about 3 GB of temporary space for each of the file and the audit at ten times.
"""

import statistics
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import psutil

from tests.support.cases import CASES
from tests.support.programs import PUMPSCOPE

STATION = CASES / "throttled-main" / "station.toml"


def seconds(*command: object) -> float:
    began = time.perf_counter()
    subprocess.run(list(map(str, command)), stdout=subprocess.DEVNULL, check=True)
    return time.perf_counter() - began


def peak_megabytes(*command: object) -> float:
    process, peak = psutil.Popen(list(map(str, command)), stdout=subprocess.DEVNULL), 0
    while process.poll() is None:
        with suppress(psutil.Error):
            peak = max(peak, sum(one.memory_full_info().pss for one in [*process.children(), process]))
        time.sleep(0.01)
    if process.returncode:
        sys.exit(f"{command} failed")
    return peak / 2**20


def in_turn(runs: int, *commands: list[object]) -> list[list[float]]:
    """The seconds of each run, by command."""
    return [*map(list, zip(*([seconds(*command) for command in commands] for _ in range(runs)), strict=True))]


def main() -> None:
    times = int(sys.argv[1]) if len(sys.argv) > 1 else 10
    bare, helped = map(statistics.median, in_turn(7, [sys.executable, "-c", "pass"], [*PUMPSCOPE, "--help"]))
    print(f"--help: {helped:.2f} s (Python alone {bare:.2f} s)")
    with TemporaryDirectory() as folder:
        file, data = Path(folder, "month.csv"), Path(folder, "data")
        audit = [*PUMPSCOPE, "audit", STATION, file, "--out", folder, "--format", "json"]
        read_csv = [sys.executable, "-c", "import pandas, sys; pandas.read_csv(sys.argv[1])", file]
        seconds(sys.executable, CASES / "make-month", file)
        base_memory, memory = peak_megabytes(*read_csv), peak_megabytes(*audit)
        runs = in_turn(5, read_csv, audit)
        base, month = map(statistics.median, runs)
        ratios = ", ".join(f"{ours / theirs:.1f}" for theirs, ours in zip(*runs, strict=True))
        print(f"pandas.read_csv: {base:.2f} s, {base_memory:.0f} MB")
        print(f"audit, a month: {month:.2f} s ({month / base:.2f} times that; run by run {ratios}), {memory:.0f} MB")
        print(f"import: {seconds(*PUMPSCOPE, 'import', STATION, file, '--data', data):.1f} s")
        report = seconds(*PUMPSCOPE, "report", STATION, "--data", data, "--out", folder, "--month", "2026-06")
        print(f"report of the stored month, all formats: {report:.1f} s ({report / base:.1f} times read_csv)")
        if times > 1:
            seconds(sys.executable, CASES / "make-month", file, 2 * times)
            long_memory, long = peak_megabytes(*audit), seconds(*audit)
            print(f"audit, {times} times as long: {long:.1f} s ({long / month:.1f} times the month's), ", end="")
            print(f"{long_memory:.0f} MB ({long_memory / memory:.2f} times)")


if __name__ == "__main__":
    main()
