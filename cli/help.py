"""`--help` with its options grouped by what the user is doing, the common ones first."""

import re
from functools import partial

import click

# A title, and its options in order. An option goes to the first section that names it.
Section = tuple[str, str]

_RADIO = "Radios", "gain ppm scan live bias-tee direct-sampling digital-agc zmq-key"
_FILES = (
    "Files",
    "format time-zone column units row-interval decimal empty-rows date-order encoding no-align",
)
_SIMULATION = "With --source sim", "snr on off signal seed"
_WATCHING = (
    "What to listen for",
    "channel channels ignore carriers min-snr no-search epoch window windows",
)
_NOISE = (
    "Noise",
    "calibrate noise-model lowest-floor accept-after freeze-noise noise-power statistic",
)
_DECIDING = "Deciding", "pfa min-nodes corroborate min-duration hold"
_LOCATING = "Locating", "sites survey"
_RECORDINGS = _FILES, ("Recordings", "rate center"), _WATCHING, _DECIDING, _NOISE

_SECTIONS: dict[str, list[Section]] = {
    "detect": [
        ("Common", "rate center channel pfa plot events json csv config"),
        ("More output", "annotate decisions per-node"),
        *(_WATCHING, _DECIDING, _LOCATING, _NOISE, _FILES),
    ],
    "node": [
        ("Common", "source center rate gain channel fusion keys id position config"),
        *(_RADIO, _WATCHING, _NOISE),
        ("Saving", "log clips clips-size clips-margin clips-longest"),
        *(_FILES, _SIMULATION),
        (
            "Peers, without a fusion center",
            f"peer listen insecure nodes deadline {_DECIDING[1]} events json per-node",
        ),
    ],
    "fusion": [
        ("Common", "bind keys pfa events json http history config"),
        *(_DECIDING, _LOCATING),
        ("The network", "nodes epoch deadline max-offset forget insecure"),
        ("The page", "token-file tiles tiles-credit mark"),
        ("The history", "history-age history-size history-detail"),
        ("For other programs", "per-node publish mqtt"),
    ],
    "doctor": [("Common", "source center rate gain fusion keys id config"), _RADIO],
    "record": [("Common", "source center rate gain duration config"), _RADIO, _FILES, _SIMULATION],
    "emulate": [
        ("Common", "receivers snr frequency on off config"),
        ("The transmitter", "transmitter width carrier pulses phase also"),
        ("Places", "around radius sites position speed path-loss shadowing"),
        (
            "The receivers' flaws",
            "ideal spread drift drift-time crystal mistune agc clicks wandering-spurs image",
        ),
        ("Serving", "bind shared control insecure"),
    ],
    "history": [
        ("What to print", "events occupancy runs json csv per-node"),
        ("Selecting", "since until channel run only from-epoch to-epoch"),
        ("Deciding again", _DECIDING[1]),
    ],
    "locate": [("Common", "sites survey plot json geojson pool since until"), *_RECORDINGS],
    "survey": [("Common", "sites truth out json"), *_RECORDINGS],
}
# click's notation, such as 1<=x<=1000. A value out of range is refused with its limits.
_RANGE = re.compile(r"(; |(?<=\[))([\d.e+-]+<=?)?x[<>]=?[\d.e+-]+(?=[;\]])")


def with_grouped_help(command: click.Command) -> click.Command:
    """Commands declare their options as click does it; only their display is changed."""
    command.format_options = partial(_format_options, command)  # type: ignore[method-assign]
    if isinstance(command, click.Group):
        for each in command.commands.values():
            with_grouped_help(each)
    return command


def _format_options(command: click.Command, ctx: click.Context, out: click.HelpFormatter) -> None:
    rows = {
        max(option.opts, key=len).lstrip("-"): _plain(*row)
        for option in command.get_params(ctx)
        if isinstance(option, click.Option) and (row := option.get_help_record(ctx))
    }
    sections = [
        (title, [rows.pop(name) for name in names.split() if name in rows])
        for title, names in _SECTIONS.get(command.name or "", ())
    ]
    for title, own in [*sections, ("Other" if sections else "Options", list(rows.values()))]:
        if own:
            with out.section(title):
                out.write_dl(own, col_max=24)
    if isinstance(command, click.Group):
        command.format_commands(ctx, out)


def _plain(usage: str, text: str) -> tuple[str, str]:
    text = _RANGE.sub("", text).replace("[; ", "[").removesuffix("[]").rstrip()
    return usage.replace("INTEGER RANGE", "N").replace("FLOAT RANGE", "NUMBER"), text
