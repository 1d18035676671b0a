"""For the system's Python: sends a tagged ramp to four ZMQ PUB sinks, until its input ends."""

import sys

import pmt
from gnuradio import blocks, gr, zeromq

VALUES = [
    pmt.from_double(433.92e6),
    pmt.make_tuple(pmt.from_uint64(1), pmt.from_double(0.5)),
    pmt.to_pmt({"name": "burst", "taps": [1, 2]}),
    pmt.init_c32vector(3, [1, 2, 3j]),
]
tags = [
    gr.tag_utils.python_to_tag((250 * index, pmt.intern("note"), value, pmt.PMT_F))
    for index, value in enumerate(VALUES)
]
graph = gr.top_block()
ramp = blocks.vector_source_c([complex(n, -1) for n in range(1000)], True, 1, tags)
throttle = blocks.throttle(gr.sizeof_gr_complex, 250_000)
graph.connect(ramp, throttle)
sinks = [
    zeromq.pub_sink(gr.sizeof_gr_complex, 1, "tcp://127.0.0.1:*", 100, pass_tags, -1, key)
    for pass_tags in (False, True)
    for key in ("", "iq")
]
for sink in sinks:
    graph.connect(throttle, sink)
graph.start()
print(*(sink.last_endpoint().rstrip("\0") for sink in sinks), flush=True)
sys.stdin.read()
graph.stop()
graph.wait()
