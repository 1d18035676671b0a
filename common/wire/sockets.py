"""What both ends of a link need from ZeroMQ."""

import sys
from collections.abc import Iterator

import zmq

Socket = zmq.SyncSocket


def pending(socket: Socket) -> Iterator[list[bytes]]:
    """The messages that have already arrived."""
    while True:
        try:
            yield socket.recv_multipart(zmq.NOBLOCK)
        except zmq.Again:
            return


def monitor_events(monitor: Socket) -> Iterator[int]:
    """The events waiting on a monitor socket. pyzmq's own reader would import asyncio."""
    return (int.from_bytes(frames[0][:2], sys.byteorder) for frames in pending(monitor))
