"""Errors, time and memory of `qmri recon` beside BART's `pics`, as a Markdown table.

python -m tests.benchmarks.against_bart spiral paper16 [--preset] [--repeats N] [--alone]

Our time is the whole command's, after a small run that compiles and caches the kernels. With
--repeats the programs take turns, and the best time of each counts. The errors are those of T1 and
T2 by `scanner.errors`; for the cases on the fit's own grid, of T1, T2 and ρ by `cases.errors`.
"""

import argparse
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import qmri
from tests.benchmarks import bart_peer, cases, scanner

# A child's peak memory starts from its parent's, so a small process launches the command.
MEASURE = """
import resource, subprocess, sys, time
start = time.perf_counter()
status = subprocess.run(sys.argv[1:], stdout=sys.stderr).returncode
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
sys.exit(status)
"""
COLUMNS = ("case", "program", "errors", "bias", "seconds", "÷ BART", "peak MB")


def measure(command):
    """Wall seconds and peak resident megabytes of a command that must succeed."""
    done = subprocess.run([sys.executable, "-c", MEASURE, *command], capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"{' '.join(map(str, command))} failed:\n{done.stderr}")
    seconds, peak = map(float, done.stdout.split())
    return seconds, peak * (1 if sys.platform == "darwin" else 1024) / 1e6


def recon_command(scan, options, folder):
    """The command, but for the output folder at its end."""
    np.savez_compressed(folder / "scan.npz", **scan)
    program = shutil.which("qmri", path=Path(sys.executable).parent) or "qmri"
    return [program, "recon", folder / "scan.npz", "--no-report", *options, "--out"]


def print_row(*cells):
    print("| " + " | ".join(cells) + " |", flush=True)


def print_result(name, program, maps, truth, *costs):
    suite = scanner if name in scanner.CASES else cases
    errors = " ".join(f"{error:.3f}" for error in suite.errors(maps, truth))
    bias = f"{scanner.bias(maps, truth):+.1%}" if suite is scanner else ""
    print_row(name, program, errors, bias, *costs)


def our_result(out, options):
    """The command with how its run ended, and its maps."""
    maps = qmri.load_maps(out)
    ending = f"{'' if maps.converged else 'not '}converged after {len(maps.objective) - 1}"
    return f"`{' '.join(['qmri recon', *options])}`, {ending}", {"rho": maps.rho, **maps.parameters}


def compare(name, args, folder):
    suite = scanner if name in scanner.CASES else cases
    changes = {"fineness": args.fineness, "coils": args.coils} if suite is scanner else {}
    scan, truth = suite.make_case(name, **cases.case_options(args), **changes)
    options = ["--preset", name] if args.preset else []
    small = suite.make_case(name, **cases.case_options(args) | {"size": 32})[0]
    measure([*recon_command(small, [*options, "--iterations", "3"], folder), folder / "first"])
    command = recon_command(scan, options, folder)
    if args.alone:
        seconds, megabytes = measure([*command, folder / "0"])
        costs = f"{seconds:.1f}", "", f"{megabytes:.0f}"
        print_result(name, *our_result(folder / "0", options), truth, *costs)
        return
    peer = bart_peer.Peer(name, scan, truth, folder)
    runs = np.array(
        [(*measure([*command, folder / str(turn)]), peer.run()) for turn in range(args.repeats)]
    )
    seconds, megabytes, peer_seconds = runs[:, 0].min(), runs[:, 1].max(), runs[:, 2].min()
    rows = [
        (*our_result(folder / "0", options), seconds, f"{megabytes:.0f}"),
        ("`bart pics`", peer.maps(), peer_seconds, ""),
    ]
    if "trajectory" in scan:
        start = time.perf_counter()
        rows.append(("gridding", peer.gridded_maps(), time.perf_counter() - start, ""))
    for program, result, taken, memory in rows:
        print_result(
            name, program, result, truth, f"{taken:.1f}", f"{taken / peer_seconds:.2f}", memory
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="+", choices=bart_peer.SETTINGS, metavar="CASE")
    parser.add_argument("--preset", action="store_true", help="use the preset of the case's name")
    parser.add_argument("--alone", action="store_true", help="leave out the peers")
    parser.add_argument("--repeats", type=int, default=1, metavar="N", help="timed runs of each")
    parser.add_argument("--fineness", type=int, default=2, help="of the scanner cases' object")
    parser.add_argument("--coils", type=int, help="of the scanner cases on a trajectory")
    cases.add_case_options(parser, size=None)
    args = parser.parse_args()
    if args.preset and not set(args.names) <= {"paper16", "paper32"}:
        parser.error("only paper16 and paper32 have a preset")
    if args.repeats < 1:
        parser.error("--repeats must be at least 1")
    if not shutil.which("bart"):
        parser.error("bart is not installed (on Debian: apt-get install bart)")
    if not args.brainweb.is_file():
        parser.error(f"{args.brainweb} does not exist; give the file with --brainweb")
    if {"radial", "spokes", "spiral", "volume"} & set(
        args.names
    ) and not cases.FISP_SCHEDULE.is_dir():
        parser.error(f"the FISP cases need the schedule in {cases.FISP_SCHEDULE}")
    print_row(*COLUMNS)
    print_row(*["---"] * len(COLUMNS))
    for name in args.names:
        with tempfile.TemporaryDirectory() as folder:
            compare(name, args, Path(folder))


if __name__ == "__main__":
    main()
