"""The `coopsense` command: finds the subcommand, and turns errors into one line."""

import codecs
import gc
import io
import json
import os
import signal
import sys
from importlib import import_module
from typing import NoReturn

import click

from coopsense.cli.help import with_grouped_help
from coopsense.common.errors import CoopsenseError
from coopsense.common.text import printable

# Each lives in the module of its name, as `command`. The summaries stand here so that
# `coopsense --help` loads none of them.
COMMANDS = {
    "demo": "Watch a fusion center and simulated nodes decide together.",
    "detect": "Find transmissions in recordings, one file per node.",
    "emitters": "List the devices that were heard; name, mute and merge them.",
    "locate": "Say where a transmitter was, from its levels at the receivers.",
    "survey": "Learn a site from a transmitter that was carried around.",
    "node": "Run one sensor.",
    "fusion": "Run the fusion center.",
    "threshold": "Print the threshold for a number of nodes.",
    "keys": "Make, list and revoke keys.",
    "doctor": "Check a dongle, the clock and the way to the fusion center.",
    "record": "Save a source as SigMF.",
    "emulate": "Serve simulated dongles over the rtl_tcp protocol.",
    "history": "Read stored decisions, events and occupancy.",
    "trial": "Measure a network against a transmitter on a schedule.",
    "plan": "Work out the nodes, time or signal strength that a job needs.",
    "simulate": "Compare the paper's detectors by Monte Carlo.",
    "reproduce": "Make the paper's figures and tables again.",
}


class _LazyGroup(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        # What an import makes lives for good, so looking for garbage in it only costs time.
        gc.disable()
        try:
            command: click.Command = import_module(f"coopsense.cli.{cmd_name}").command
        finally:
            gc.freeze()
            gc.enable()
        return with_grouped_help(command)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(COMMANDS.items()))


@click.group(
    "coopsense",
    cls=_LazyGroup,
    epilog="\b\nExamples:\n"
    "  coopsense demo\n"
    "  coopsense detect capture_433.92M_250k.cu8\n"
    "  coopsense node --help",
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(package_name="coopsense")
def cli() -> None:
    """Cheap radio receivers decide together whether a transmitter is on."""


def _fail(message: str, status: int = 1) -> NoReturn:
    click.echo(f"error: {printable(' '.join(message.split()))}", err=True)
    sys.exit(status)


def _escape(error: UnicodeError) -> tuple[str, int]:
    """As JSON does it, so that a line of JSON keeps its meaning."""
    assert isinstance(error, UnicodeEncodeError)
    return json.dumps(error.object[error.start : error.end])[1:-1], error.end


def _take_any_text() -> None:
    """The C locale of cron and small containers means no encoding, and is taken to be UTF-8.

    Python decodes arguments and file names before any of this runs, so it has to start again.
    """
    if codecs.lookup(sys.getfilesystemencoding()).name == "ascii" and not sys.flags.utf8_mode:
        os.environ["PYTHONUTF8"] = "1"  # for the processes that this one starts
        os.execv(sys.executable, [sys.executable, "-X", "utf8", *sys.orig_argv[1:]])
    if isinstance(sys.stdout, io.TextIOWrapper):
        codecs.register_error("coopsense-escape", _escape)
        sys.stdout.reconfigure(errors="coopsense-escape")


def main() -> None:
    """Run the command line. SIGTERM acts like Ctrl-C, so `finally` blocks clean up after both."""
    _take_any_text()
    # The arrays are small: BLAS threads would only spin, and cost memory and start-up time.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.default_int_handler)
    try:
        sys.exit(cli.main(prog_name="coopsense", standalone_mode=False))
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        sys.exit(error.exit_code)
    except click.UsageError as error:
        where = error.ctx.command_path if error.ctx else "coopsense"
        _fail(f"{error.format_message()} (see '{where} --help')", error.exit_code)
    except click.ClickException as error:
        _fail(error.format_message(), error.exit_code)
    except CoopsenseError as error:
        _fail(str(error))
    except OSError as error:
        subject = f"{error.filename}: " if error.filename else ""
        _fail(f"{subject}{error.strerror or error}; check the path, its permissions and the disk")
    except (click.Abort, KeyboardInterrupt):
        sys.exit(130)
