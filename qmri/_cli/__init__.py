"""The `qmri` command. Each subcommand is a module with `add_arguments(parser)` and `run(args)`."""

import argparse
import gc
import os
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from itertools import takewhile
from typing import Any, NoReturn

from qmri._cli import console
from qmri._cli.encoding import survive_any_encoding
from qmri._errors import InputError
from qmri._memory import keep_freed_memory

COMMANDS = {
    "demo": "simulate the built-in phantom, reconstruct it and write a report",
    "simulate": "make a scan from the built-in phantom, a label image or maps",
    "recon": "reconstruct T1, T2 and density maps from scans",
    "compare": "run every method on one scan, side by side",
    "info": "show what a scan file holds, and what is missing",
}
FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130


def command() -> int:
    """`main`, for a process that ends with it."""
    # Importing makes many objects and no garbage, and a collection at exit is of no use.
    gc.set_threshold(100_000)
    keep_freed_memory()
    status = main()
    gc.freeze()
    return status


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    argv = sys.argv[1:] if argv is None else argv
    survive_any_encoding()
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: console.warn(message)
            args = _parser(argv[0] if argv else None).parse_args(_sides_joined(argv))
            import_module(f"qmri._cli.{args.command}").run(args)
            sys.stdout.flush()
    except SystemExit as stop:  # --help and --version
        return int(stop.code or 0)
    except KeyboardInterrupt:
        console.note("qmri: interrupted")
        return INTERRUPTED
    except BrokenPipeError:
        # The reader has left; without this, Python complains when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return FAILED
    except Exception as error:
        if "--traceback" in argv:
            raise
        console.error(console.describe(error))
        return BAD_INPUT if isinstance(error, InputError) else FAILED
    return 0


def _sides_joined(argv: Sequence[str]) -> list[str]:
    """Join the sides of `--image-shape` into one word, so that no input is taken for a side."""
    words = list(argv)
    for at in reversed([at + 1 for at, word in enumerate(words) if word == "--image-shape"]):
        if sides := list(takewhile(lambda word: word.lstrip("-").isdigit(), words[at : at + 3])):
            words[at : at + len(sides)] = [" ".join(sides)]
    return words


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when a flag is added.
        super().__init__(allow_abbrev=False, **options)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see {self.prog} --help)")


class _ShowVersion(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> NoReturn:
        from importlib.metadata import version

        print(f"qmri {version('nestopt')}")
        parser.exit()


def _parser(chosen: str | None) -> argparse.ArgumentParser:
    """The parser, with the flags of the `chosen` command alone, to keep start-up short."""
    parser = _Parser(
        prog="qmri",
        description="Quantitative MRI: T1, T2 and density maps from undersampled k-space.",
        epilog="Start with: qmri demo",
    )
    parser.add_argument("--version", action=_ShowVersion, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(dest="command", required=True)
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=f"qmri {name}: {summary}.")
        if name == chosen:
            command.add_argument(
                "--traceback", action="store_true", help="on failure, show Python's traceback"
            )
            import_module(f"qmri._cli.{name}").add_arguments(command)
    return parser
