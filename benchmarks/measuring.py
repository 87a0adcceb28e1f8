"""How time, memory and depth are measured, and how the manual's tables are written."""

import gc
import json
import math
import os
import platform
import re
import subprocess
import sys
import time
from importlib.metadata import version
from pathlib import Path

from tabulate import tabulate

ROOT = Path(__file__).parents[1]
MEASUREMENTS = ROOT / "docs" / "measurements"
_STEADY_SECONDS = 4
QUICK = bool(os.environ.get("QLSP_BENCH_QUICK"))


def sizes(*values):
    """Return a benchmark's sizes, or for the quick pass the smallest alone."""
    return list(values[:1] if QUICK else values)


def forget():
    """Empty the package's caches of results. Those without a bound hold plugins and devices."""
    for name, module in list(sys.modules.items()):
        if name.startswith("qiskit_qlsp."):
            for value in vars(module).values():
                is_cache = hasattr(value, "cache_info") and not isinstance(value, type)
                if is_cache and value.cache_info().maxsize:
                    value.cache_clear()
    gc.collect()


class _Cold:
    """Times and weighs `run`, once after each `setup`, with imports done and no result cached.

    The last parameter is a size or a case. The underscore keeps asv from running this class.
    """

    number, rounds, repeat, warmup_time = 1, 1, (1, 3, 6.0), 0
    timer, is_warm = time.process_time, False

    def setup(self, *params):
        if not self.is_warm:
            self.prepare(*params[:-1], self.params[-1][0])
            self.run()
            self.is_warm = True
        self.prepare(*params)
        forget()

    def time_run(self, *params):
        self.run()

    def peakmem_run(self, *params):
        self.run()


def cpu_seconds(function, repeats=3):
    """Return the least CPU time of a few uncached calls, or of fewer if they are long."""
    times = []
    while len(times) < repeats and sum(times) < _STEADY_SECONDS:
        forget()
        start = time.process_time()
        function()
        times.append(time.process_time() - start)
    return min(times)


def in_fresh_process(code, before=""):
    """Run `before` and `code` in a new Python; return the CPU time of `code` and the peak bytes."""
    script = f"""{before}
import json, pathlib, re, time
start = time.process_time()
{code}
seconds = time.process_time() - start
# getrusage would report the parent's peak, which a child inherits.
peak = re.search(r"VmHWM:\\s*(\\d+)", pathlib.Path("/proc/self/status").read_text())[1]
print(json.dumps([seconds, 1024 * int(peak)]))
"""
    if not Path("/proc/self/status").exists():
        raise NotImplementedError  # asv reports this as skipped.
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=ROOT, check=True, stdout=subprocess.PIPE, text=True
    )
    return json.loads(done.stdout.splitlines()[-1])


def two_qubit_depth(circuit):
    return circuit.depth(lambda item: len(item.qubits) == 2 and item.name != "barrier")


def number(value):
    """Format a figure. asv gives None for a failure, and NaN for a skip."""
    if value is None or math.isnan(value):
        return "failed" if value is None else "skipped"
    return f"{value:,.0f}" if 100 <= value < 1e9 else f"{value:.3g}"


def processor():
    cpuinfo = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.+)", cpuinfo.read_text()) if cpuinfo.exists() else None
    return model[1] if model else platform.processor() or platform.machine()


def provenance(*names):
    """Return the sentence that names the machine, and the versions of some packages."""
    packages = ", ".join(f"{name} {version(name)}" for name in names)
    python = platform.python_version()
    return f"Measured on {processor()}, on one thread, with Python {python}, {packages}."


def markdown(header, rows):
    return tabulate(rows, header, "github", disable_numparse=True)


def write_table(name, command, *parts):
    """Write the file that the manual includes."""
    path = MEASUREMENTS / f"{name}-table.md"
    path.write_text("\n\n".join([f"<!-- Written by `{command}`. -->", *parts]) + "\n", "utf-8")
    print(f"Wrote {path}")
