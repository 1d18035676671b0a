"""The flags of a location, and what each means to a person."""

FEW_NODES = "few_nodes"
IN_LINE = "in_line"
OUTSIDE = "outside"
MAYBE_FAR = "maybe_far"
POOR_FIT = "poor_fit"
CHANGED_RECEIVER = "changed_receiver"
UNSURE_FLOOR = "unsure_floor"
MOVING = "moving"

ADVICE = {
    FEW_NODES: "it is heard at fewer than three places",
    IN_LINE: "the receivers stand in a line, so either side of it fits",
    OUTSIDE: "it seems to be outside the network, where levels tell little of its distance",
    MAYBE_FAR: "a strong transmitter far away would fit too; more receivers would tell",
    POOR_FIT: "the levels fit no single transmitter; there may be two, or a faulty receiver",
    CHANGED_RECEIVER: "a receiver has changed since the survey, and is discounted",
    UNSURE_FLOOR: "the table hardly shows the receivers' floors; add rows without the transmitter, "
    "or for the RSSI of packets give --levels packets",
    MOVING: "it has moved since it was first located",
}
