"""Parses the command line, runs one command, and turns its failures into a message and an exit status."""

import argparse
import importlib
import io
import keyword
import os
import sys
import warnings
from collections.abc import Container, Sequence
from contextlib import nullcontext
from types import ModuleType
from typing import NoReturn

from battery.errors import InputError, RunError
from bms.commands import SUMMARIES
from bms.runtime.lean import lean_imports


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: {message} (see {self.prog} --help)\n")


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        from importlib.metadata import version

        print(f"modular-bms {version('modular-bms')}")
        parser.exit()


def parser(with_flags: Container[str] = SUMMARIES) -> argparse.ArgumentParser:
    """It knows every command by name, but imports only those in `with_flags`."""
    top = _Parser(prog="bms", description="A modular battery management system. Start with `bms demo`.")
    top.add_argument("--version", action=_Version, nargs=0, help="print the version")
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary in SUMMARIES.items():
        # An abbreviated flag that works today would break when a later release adds a similar one.
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        if name in with_flags:
            _module_of(name).add_arguments(command)
    return top


def _module_of(command: str) -> ModuleType:
    return importlib.import_module(
        f"bms.commands.{command}_" if keyword.iskeyword(command) else f"bms.commands.{command}"
    )


def main(argv: Sequence[str] | None = None) -> int:
    # The arrays here are small, and a pool of BLAS threads in every process would only cost memory and start-up time.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # an ASCII terminal has no ± or °
    warnings.formatwarning = lambda message, *_, **__: f"Warning: {message}\n"
    words = sys.argv[1:] if argv is None else argv
    command = next((word for word in words if not word.startswith("-")), "")
    try:
        with lean_imports() if command in ("master", "module", "bus", "release") else nullcontext():
            args = parser(with_flags=[command]).parse_args(words)
            status: int = _module_of(command).run(args)
        sys.stdout.flush()
    except (InputError, RunError) as error:
        print(error, file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
        return 1
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except OSError as error:
        print(f"{error.filename or command}: {error.strerror or error}", file=sys.stderr)
        return 1
    return status
