from coopsense.common.events import Event
from coopsense.fusion.outputs.lone_advice import REPEAT_S, LoneAdvice


def test_a_node_that_keeps_making_lone_events_is_named_but_not_each_time():
    said, now = [], [0.0]
    output = LoneAdvice(said.append, lambda: now[0])
    event = Event(
        None, 1, 3, None, None, None, None, None, {}, "ended", ["lone"], heard_by=["shed"]
    )
    counts = []
    for now[0] in (0, 1, 2, 3, 4, 2 + REPEAT_S):
        output.decided([], [event])
        counts.append(len(said))
    assert counts == [0, 0, 1, 1, 1, 2]
    assert said[0].startswith("shed alone")
