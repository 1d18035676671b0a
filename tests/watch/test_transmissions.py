from msgspec.structs import replace

from coopsense.common.events import Location
from coopsense.common.results import Key
from coopsense.fusion.outputs.states import ChannelStates
from coopsense.fusion.outputs.transmissions import Announcer, join
from coopsense.fusion.rule import Rule
from support.outputs import channel_plan, epochs_of, event_of

WEAK = event_of(0, 5, channel="1M:1k", peak_snr_db={"a": 3.0, "b": None}, heard_by=["a"])
STRONG = event_of(2, 9, channel="2M:1k", peak_snr_db={"a": 1.0, "b": 9.0}, heard_by=["b"])


def ongoing(event, **fields):
    return replace(event, state="ongoing", **fields)


def test_joined_events_reach_from_the_first_start_to_the_last_end():
    whole = join([replace(WEAK, flags=["clipping", "image", "lone"]), replace(STRONG, state="cut")])
    assert (whole.start, whole.end, whole.duration_s) == (WEAK.start, STRONG.end, 1.0)
    assert (whole.channel, whole.state, whole.flags) == ("2M:1k", "cut", ["clipping"])
    assert (whole.peak_snr_db, whole.heard_by) == ({"a": 3.0, "b": 9.0}, ["a", "b"])


def test_a_transmission_is_told_at_its_start_at_each_new_place_and_at_its_end():
    place, teller = Location("2026-01-05T10:00:00.500Z", 1.0, 2.0, None, None, [], []), Announcer()
    steps = [
        [ongoing(WEAK)],
        [ongoing(STRONG)],
        [ongoing(WEAK, location=place), ongoing(STRONG, location=place)],
        [replace(WEAK, location=place)],
        [STRONG],
    ]
    told = [[(x["state"], x["location"], len(x["channels"])) for x in teller.add(y)] for y in steps]
    assert told == [[("ongoing", None, 1)], [], [("ongoing", place, 2)], [], [("ended", place, 2)]]


def test_the_state_of_a_channel_goes_with_the_channel():
    states = ChannelStates()
    states.update(Rule().decide(epochs_of(".", plan=channel_plan(2))), [])
    assert len(states.by_key) == 2
    states.update(Rule().decide(epochs_of("?", plan=channel_plan(1))), [])
    assert states.by_key == {Key("433M:25k"): "unknown"}
