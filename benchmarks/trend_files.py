"""Time and memory to read a trend file, at two sizes. Each read has a process of its own. POSIX only.

python benchmarks/trend_files.py
"""

import multiprocessing
import resource
import sys
import time
from datetime import datetime, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory

SIZES = (100_000, 1_000_000)
START = datetime(2027, 1, 4)
LAYOUTS = {
    "elapsed seconds": ("time_s,OP,PV", lambda row, op, pv: f"{row},{op},{pv}"),
    "ISO times": ("Time,OP,PV", lambda row, op, pv: f"{START + timedelta(seconds=row)},{op},{pv}"),
    "dotted dates, decimal commas": (
        "Zeit;OP;PV",
        lambda row, op, pv: f"{START + timedelta(seconds=row):%d.%m.%Y %H:%M:%S};" + f"{op};{pv}".replace(".", ","),
    ),
}


def usage():
    return time.process_time(), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1e6 if sys.platform == "darwin" else 1e3
    )


def measure(path, small):
    """Return the CPU seconds and the megabytes of one read, beyond what loading the libraries takes."""
    from bumpless.trends.reader import TrendOptions, read_trend

    read_trend(small, {"op": "OP", "pv": "PV"}, TrendOptions())
    before = usage()
    read_trend(path, {"op": "OP", "pv": "PV"}, TrendOptions())
    return [after - first for first, after in zip(before, usage(), strict=True)]


def write(path, rows, header, line):
    with path.open("w") as file:
        print(header, file=file)
        file.writelines(line(row, f"{row % 977 / 10:.2f}", f"{row % 7919 / 7:.4f}") + "\n" for row in range(rows))
    return path


def main():
    with TemporaryDirectory() as folder:
        for name, layout in LAYOUTS.items():
            small, results = write(Path(folder, "small.csv"), 100, *layout), []
            for rows in SIZES:
                with multiprocessing.get_context("spawn").Pool(1) as pool:
                    results.append(pool.apply(measure, (write(Path(folder, "trend.csv"), rows, *layout), small)))
            (few_s, few_mb), (many_s, many_mb) = results
            print(
                f"{name:30} {SIZES[1]:,} rows: {many_s:.1f} s, {many_mb:.0f} MB; "
                f"against {SIZES[0]:,}: time x {many_s / few_s:.1f}, memory x {many_mb / few_mb:.1f}"
            )


if __name__ == "__main__":
    main()
