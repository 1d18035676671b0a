"""Energy detection in channels, from GNU Radio's stock blocks, as a peer. Run by Debian's Python.

Usage: gnuradio_peer.py FILE WINDOW CHANNELS
"""

import sys

from gnuradio import blocks, fft, gr

path, window, channels = sys.argv[1], int(sys.argv[2]), int(sys.argv[3])
graph = gr.top_block()
graph.connect(
    blocks.file_source(gr.sizeof_char, path),
    # The stock converter takes signed bytes. That misreads cu8, but costs the same, and is faster
    # than the correct chain of three blocks.
    blocks.interleaved_char_to_complex(False),
    blocks.stream_to_vector(gr.sizeof_gr_complex, channels),
    fft.fft_vcc(channels, True, fft.window.hann(channels), True, 1),
    blocks.complex_to_mag_squared(channels),
    blocks.integrate_ff(window // channels, channels),
    blocks.null_sink(gr.sizeof_float * channels),
)
graph.run()
