"""`coopsense doctor`."""

from collections.abc import Iterator, Mapping
from typing import Any

import click

from coopsense.cli.console import print_json
from coopsense.cli.options.base import DURATION, collect, flags_of, json_option
from coopsense.cli.options.link import link_options, link_settings
from coopsense.cli.options.settings import config_option
from coopsense.common.errors import CoopsenseError
from coopsense.common.text import printable
from coopsense.node.doctor import host
from coopsense.node.doctor.findings import Finding, failure, warning
from coopsense.node.doctor.radio import check_radio, check_sweeps
from coopsense.node.sources.files.options import FileOptions
from coopsense.node.sources.radios.open import is_radio, open_radio
from coopsense.node.sources.radios.options import RadioOptions
from coopsense.node.sources.radios.source import RadioSource


@click.command(
    "doctor",
    epilog="\b\nExamples:\n"
    "  coopsense doctor --center 433.8M --rate 1.024M --gain 30\n"
    "  coopsense doctor --source rtl_tcp://roof:1234 --fusion tcp://office:5555\n"
    "  coopsense doctor --config /etc/coopsense/coopsense.toml",
)
@click.option(
    "--source",
    metavar="SRC",
    default="rtlsdr",
    show_default=True,
    help="The radio: rtlsdr[:DEVICE], rtl_tcp://HOST:PORT, zmq://HOST:PORT, or - with --live.",
)
@flags_of(FileOptions, only="rate center")
@flags_of(RadioOptions)
@click.option(
    "--format", metavar="FORMAT", help="What zmq or a pipe sends: cf32, cs16, cs8 or cu8."
)
@click.option(
    "--duration",
    "duration_s",
    type=DURATION,
    default="2s",
    show_default=True,
    help="How long to listen.",
)
@link_options
@json_option
@config_option
def command(**flags: Any) -> None:
    """Check a radio, the clock and, with --fusion, the way to the fusion center.

    Give it the radio and link flags of the node, or its --config, and stop the node first. It
    says what to do about each problem, and exits with 1 if a check fails.
    """
    failed = False
    for finding in _examine(flags):
        failed |= finding.status == "fail"
        if flags["as_json"]:
            print_json(finding)
            continue
        print(f"{finding.status:<5} {finding.check:<8} {printable(finding.detail)}", flush=True)
        if finding.cure:
            print(f"{'':<14} -> {printable(finding.cure)}", flush=True)
    click.get_current_context().exit(int(failed))


def _examine(flags: Mapping[str, Any]) -> Iterator[Finding]:
    yield from _examine_radio(flags)
    yield host.check_clock(host.clock_error_s())
    if not flags["fusion"]:
        yield Finding("fusion", "skip", "not checked", "give --fusion tcp://HOST:PORT")
        return
    try:
        yield host.check_fusion(link_settings(flags))
    except CoopsenseError as error:
        yield failure("fusion", error)


def _examine_radio(flags: Mapping[str, Any]) -> Iterator[Finding]:
    spec, options = flags["source"], collect(RadioOptions, flags)
    if not is_radio(spec, options):
        cure = "to check one, give rtlsdr[:DEVICE], rtl_tcp://HOST:PORT or zmq://HOST:PORT"
        yield Finding("radio", "skip", f"{spec} is not a radio", cure)
        return
    remarks: list[str] = []
    try:
        source = open_radio(spec, options, remarks.append)
    except CoopsenseError as error:
        yield failure("radio", error)
        return
    yield from [warning("settings", remark) for remark in remarks if "; " in remark]  # with a cure
    if source.info.name.startswith("rtlsdr:"):
        yield host.check_kernel_driver()
    if isinstance(source, RadioSource):
        yield from check_radio(source, flags["duration_s"])
    else:
        yield from check_sweeps(source)
