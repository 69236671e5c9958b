"""Errors, time and memory of `qmri recon` beside BART's `pics`, as a Markdown table.

python -m tests.benchmarks.against_bart paper16 paper32 [--preset]

The time is the whole command's on its second run, when the kernels are compiled and cached.
"""

import argparse
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from tests.benchmarks import bart_peer, cases

# A child's peak memory starts from its parent's, so a small process launches the command.
MEASURE = """
import resource, subprocess, sys, time
start = time.perf_counter()
status = subprocess.run(sys.argv[1:], stdout=sys.stderr).returncode
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
sys.exit(status)
"""
COLUMNS = ("case", "program", "T1 error", "T2 error", "ρ error", "seconds", "÷ BART", "peak MB")


def measure(command):
    """Wall seconds and peak resident megabytes of a command that must succeed."""
    done = subprocess.run([sys.executable, "-c", MEASURE, *command], capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"{' '.join(map(str, command))} failed:\n{done.stderr}")
    seconds, peak = map(float, done.stdout.split())
    return seconds, peak * (1 if sys.platform == "darwin" else 1024) / 1e6


def run_qmri(scan, options, folder):
    np.savez_compressed(folder / "scan.npz", **scan)
    program = shutil.which("qmri", path=Path(sys.executable).parent) or "qmri"
    command = [program, "recon", folder / "scan.npz", "--no-report", *options, "--out"]
    measure([*command, folder / "first"])
    seconds, megabytes = measure([*command, folder / "second"])
    with np.load(folder / "second" / "maps.npz") as maps:
        return dict(maps), seconds, megabytes


def print_row(*cells):
    print("| " + " | ".join(cells) + " |", flush=True)


def compare(name, args, folder):
    scan, truth = cases.make_case(name, **cases.case_options(args))
    options = ["--preset", name] if args.preset else []
    maps, seconds, megabytes = run_qmri(scan, options, folder)
    peer_maps, peer_seconds = bart_peer.reconstruct(name, scan, truth["phase"], folder)
    for program, result, taken, memory in (
        (" ".join(["qmri recon", *options]), maps, seconds, f"{megabytes:.0f}"),
        ("bart pics", peer_maps, peer_seconds, ""),
    ):
        errors = (f"{error:.3f}" for error in cases.errors(result, truth))
        print_row(
            name, f"`{program}`", *errors, f"{taken:.1f}", f"{taken / peer_seconds:.2f}", memory
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="+", choices=cases.CASES, metavar="CASE")
    parser.add_argument("--preset", action="store_true", help="use the preset of the case's name")
    cases.add_case_options(parser)
    args = parser.parse_args()
    if args.preset and not all(cases.CASES[name].scaled_times for name in args.names):
        parser.error("only paper16 and paper32 have a preset")
    if not shutil.which("bart"):
        parser.error("bart is not installed (on Debian: apt-get install bart)")
    if not args.brainweb.is_file():
        parser.error(f"{args.brainweb} does not exist; give the file with --brainweb")
    print_row(*COLUMNS)
    print_row(*["---"] * len(COLUMNS))
    for name in args.names:
        with tempfile.TemporaryDirectory() as folder:
            compare(name, args, Path(folder))


if __name__ == "__main__":
    main()
