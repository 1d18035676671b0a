"""The flags with which a report says how its node is doing, and what each means to a person."""

LEARNING = "learning"
GAP = "gap"
CLIPPING = "clipping"
LOW_GAIN = "low_gain"
LASTING_RISE = "lasting_rise"
STANDING = "standing"
STEADY_LINE = "steady_line"
DIP = "dip"
BROADBAND = "broadband"
IMAGE = "image"
LONE = "lone"
MUTED = "muted"
GAIN_STEP = "gain_step"
FAINT = "faint"
CROWDED = "crowded"

LASTING_EPOCHS = 100  # after which a rise is flagged

ADVICE = {
    LEARNING: "it is still learning its noise",
    GAP: "its data has a gap here",
    CLIPPING: "its samples clip; lower the gain",
    LOW_GAIN: "its noise is under one step of the converter; raise the gain",
    LASTING_RISE: "its level has stayed high, which is a long signal or a new noise floor",
    STANDING: "a signal stands over the floor beside it, and its start was not seen",
    STEADY_LINE: "a narrow steady line was taken for a spur; --carriers counts it as a transmitter",
    DIP: (
        "its level fell for a while, which was taken for a dip of gain; if it was a pause of a "
        "transmitter that is otherwise on, give --lowest-floor"
    ),
    BROADBAND: (
        "its whole band rose evenly, which a channel cannot tell from a step of gain; leave out "
        "--channel and --channels to have it reported"
    ),
    GAIN_STEP: (
        "its whole band rose a little and no other node's did, which was taken for a step of "
        "gain; --no-search counts such a rise"
    ),
    FAINT: "it was found only by adding nodes or epochs",
    CROWDED: "it hears more signals than a report holds, and leaves the weakest out; lower --epoch",
    IMAGE: "it hears the mirror or the splatter of a stronger signal",
    LONE: "only this node hears it, though others listen",
    MUTED: "the emitter is muted",
}
