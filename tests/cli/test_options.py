"""One declaration gives the flag, its help, the setting and the keyword."""

import inspect
from dataclasses import dataclass

import click
import pytest
from click.testing import CliRunner

import coopsense
from coopsense.cli.main import cli
from coopsense.cli.options.base import flags_of
from coopsense.common import values
from coopsense.common.options import LISTENING, collect, option, options_of
from coopsense.fusion.history.pruning import Retention
from coopsense.fusion.live import LiveOptions
from coopsense.node.clips.plan import ClipOptions
from coopsense.node.pipeline import PipelineOptions
from coopsense.node.sources.radios.options import RadioOptions
from coopsense.node.sources.sim import SimOptions
from coopsense.offline.job import JobOptions

# The keywords of release 0.2.
STREAM = """rate center start format units row_interval frequencies time_zone channel channels
    ignore carriers no_search min_snr epoch window windows pfa min_nodes corroborate min_duration
    hold statistic noise_power calibrate noise_model lowest_floor accept_after freeze_noise sites
    survey"""
READING = f"{STREAM} column decimal empty_rows date_order encoding no_align workers"


def parsed(carrier, *arguments):
    command = click.command()(flags_of(carrier)(lambda **flags: collect(carrier, flags)))
    return command.main(list(arguments), standalone_mode=False)


@dataclass(frozen=True)
class Part:
    gap_s: float = option("--gap", values.DURATION, LISTENING, "A gap.", default=0.25)


@dataclass(frozen=True)
class Whole:
    part: Part
    tones: tuple = option("--tone", values.FREQUENCY, LISTENING, "A tone.", default=())
    loud: bool = option("--loud", values.SWITCH, LISTENING, "Be loud.")


def test_a_field_is_a_flag():
    assert parsed(Whole) == Whole(Part(0.25), (), False)
    given = parsed(Whole, "--gap", "2min", "--tone", "1k", "--tone", "2k", "--loud")
    assert given == Whole(Part(120), (1e3, 2e3), True)
    text = CliRunner().invoke(click.command()(flags_of(Whole)(lambda: None)), ["--help"]).output
    assert "A gap.  [default: 250ms]" in text
    assert "A tone. Repeatable." in text


@pytest.mark.parametrize(
    "carrier", [JobOptions, RadioOptions, SimOptions, ClipOptions, LiveOptions, Retention]
)
def test_no_flags_give_the_dataclass_as_it_is(carrier):
    assert parsed(carrier) == carrier()


@pytest.mark.parametrize("carrier", [JobOptions, PipelineOptions])
def test_no_two_options_share_a_flag_or_a_field(carrier):
    declared = list(options_of(carrier))
    assert len({each.name for each in declared}) == len(declared)
    assert len({each.field for each in declared}) == len(declared)


def test_the_flags_of_detect_are_keywords():
    options = [p for p in cli.get_command(None, "detect").params if isinstance(p, click.Option)]
    flags = {each.opts[0][2:].replace("-", "_") for each in options}
    flags -= {"json", "csv", "events", "decisions", "per_node", "config"}
    assert flags <= inspect.signature(coopsense.detect).parameters.keys()


@pytest.mark.parametrize(
    ("name", "released"),
    [
        ("Stream", STREAM),
        ("locate", READING),
        ("survey", READING),
        ("detect", f"{READING} epochs annotate plot"),
    ],
)
def test_released_keywords_stay(name, released):
    assert set(released.split()) <= inspect.signature(getattr(coopsense, name)).parameters.keys()


@pytest.mark.parametrize(
    ("wrong", "right"),
    [
        ("sample_rate", "rate"),
        ("samp_rate", "rate"),
        ("fs", "rate"),
        ("rate_hz", "rate"),
        ("center_freq", "center"),
        ("centre", "center"),
        ("min_snr_db", "min_snr"),
        ("chanel", "channel"),
        ("timezone", "time_zone"),
    ],
)
def test_a_wrong_keyword_is_told_the_right_one(wrong, right):
    with pytest.raises(coopsense.CoopsenseError, match=f"did you mean '{right}'"):
        coopsense.detect([1.0], **{wrong: 1})
