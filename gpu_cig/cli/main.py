"""The entry point: parsing the command line, and turning errors into one message and an exit status."""

import argparse
import logging
import os
import sys
import textwrap
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

from gpu_cig import __version__
from gpu_cig.cli import compare, demo, doctor, fit, plan, simulate, sweep
from gpu_cig.cli.flags import say
from gpu_cig.errors import GraphWarning, InputError, LostProcessError

# Each module has a docstring and `EXAMPLES` for the help, `add_arguments(parser)`, and `run(arguments) -> exit status`.
_COMMANDS = {
    "fit": fit,
    "compare": compare,
    "demo": demo,
    "simulate": simulate,
    "sweep": sweep,
    "plan": plan,
    "doctor": doctor,
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"gpu-cig: error: {message} (see {self.prog} --help)\n")


class _Notices(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(record.getMessage())


_NOTICES = _Notices()


def _help_style(examples: str) -> dict[str, Any]:
    return {
        "epilog": f"examples:\n{textwrap.indent(examples, '  ')}",
        "formatter_class": argparse.RawDescriptionHelpFormatter,
        "allow_abbrev": False,  # abbreviations would break whenever a release adds a flag
    }


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="gpu-cig",
        description="Learn the conditional independence graph of a nonstationary time series.",
        **_help_style(f"gpu-cig demo\n{fit.EXAMPLES}"),
    )
    parser.add_argument("--version", action="version", version=f"gpu-cig {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for name, module in _COMMANDS.items():
        text = module.__doc__ or ""
        command = commands.add_parser(
            name, help=text.partition("\n")[0], description=text, **_help_style(module.EXAMPLES)
        )
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Exit status: 0 done, 1 failed, 2 bad input, 130 interrupted."""
    arguments = build_parser().parse_args(argv)
    logger = logging.getLogger("gpu_cig")
    logger.setLevel(logging.INFO)
    logger.addHandler(_NOTICES)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", GraphWarning)
            warnings.showwarning = _show_warning
            status = int(arguments.run(arguments))
            sys.stdout.flush()
            return status
    except InputError as error:
        return _fail(error, 2)
    except BrokenPipeError:
        # The reader, such as `head`, has enough. Python would complain when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except OSError as error:
        return _fail(f"{error.filename}: {error.strerror}" if error.filename else error, 1)
    except LostProcessError as error:
        return _fail(error, 1)
    except MemoryError:
        return _fail("out of memory. Use fewer columns or rows, or a machine with more memory.", 1)
    except KeyboardInterrupt:
        return _fail("interrupted", 130)


def _fail(reason: object, status: int) -> int:
    say(f"error: {reason}")
    return status


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    say(f"warning: {message}")
