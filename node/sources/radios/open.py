"""From `--source` to a live radio. Each driver is loaded only when it is asked for."""

import re
from collections.abc import Callable
from typing import TYPE_CHECKING

from coopsense.common.errors import CoopsenseError
from coopsense.common.wire.addresses import Address, parse_address
from coopsense.node.sources.radios.driver import Driver
from coopsense.node.sources.radios.options import RadioOptions
from coopsense.node.sources.radios.rtl import DEFAULT_PORT
from coopsense.node.sources.radios.source import RadioSource
from coopsense.node.sources.radios.tuning import check_tuning

if TYPE_CHECKING:
    from coopsense.node.sources.radios.sweep_source import SweepSource

_RADIO = re.compile(r"(rtl[_-]?sdr|rtl[_-]?tcp)(?:$|:(?://)?)|([a-z][\w+.-]*)://", re.IGNORECASE)


def is_radio(spec: str, options: RadioOptions) -> bool:
    return bool(_RADIO.match(spec) or options.live or options.scan)


def open_radio(
    spec: str, options: RadioOptions, say: Callable[[str], None]
) -> "RadioSource | SweepSource":
    """Checks the options, and starts nothing. Only a pipe may be read, to learn what it carries."""
    match = _RADIO.match(spec)
    scheme = re.sub("[_+-]", "", (match[1] or match[2]).lower()) if match else None
    rest = spec[match.end() :] if match else ""
    if options.scan:
        if scheme != "rtlsdr":
            raise CoopsenseError(
                "--scan runs rtl_power on this machine; give --source rtlsdr, or pipe another "
                "radio's sweeps into --source - --live without --scan"
            )
        from coopsense.node.sources.radios.rtl_power import open_scan

        return open_scan(rest or "0", options.scan, options, say)
    if not match:
        from coopsense.node.sources.radios.piped import open_pipe

        return open_pipe(spec, options, say)
    return RadioSource(_driver(spec, scheme, rest, options, say), say)


def _driver(
    spec: str, scheme: str | None, rest: str, options: RadioOptions, say: Callable[[str], None]
) -> Driver:
    if scheme == "rtltcp":
        from coopsense.node.sources.radios.rtl_tcp import RtlTcp

        with_port = rest if re.search(r":\d+/?$", rest) else f"{rest.rstrip('/')}:{DEFAULT_PORT}"
        address = _address(with_port, spec, f"rtl_tcp://127.0.0.1:{DEFAULT_PORT}")
        return RtlTcp(address, check_tuning(options, say))
    if scheme == "rtlsdr":
        from coopsense.node.sources.radios.rtl_sdr import RtlSdr

        return RtlSdr(rest or "0", check_tuning(options, say))
    if scheme in ("zmq", "tcp", "zmqtcp"):
        from coopsense.node.sources.radios.gnuradio import GnuRadio

        return GnuRadio(_address(rest, spec, "zmq://127.0.0.1:5000"), options, say)
    raise CoopsenseError(
        f"{spec} is not a known radio; give rtlsdr[:DEVICE], rtl_tcp://HOST:PORT or zmq://HOST:PORT"
    )


def _address(text: str, spec: str, example: str) -> Address:
    try:
        address = parse_address(text)
    except CoopsenseError:
        address = None
    if address is None or address.port == 0 or address.host in ("0.0.0.0", "::"):
        raise CoopsenseError(
            f"{spec} names no host and port to connect to; write it like {example}"
        )
    return address
