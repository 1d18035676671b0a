"""The least that a fusion center could do: receive, unpack, count, and print a line per epoch.

Usage: bare_center.py NODES [SECRET_KEY]
"""

import json
import sys

import msgpack
import zmq


def main() -> None:
    nodes = int(sys.argv[1])
    socket = zmq.Context().socket(zmq.ROUTER)
    socket.backlog = 4096
    if sys.argv[2:]:
        socket.curve_server, socket.curve_secretkey = True, sys.argv[2].encode()
    port = socket.bind_to_random_port("tcp://127.0.0.1")
    print(f"listening on tcp://127.0.0.1:{port}", file=sys.stderr, flush=True)
    counts: dict[int, int] = {}
    while True:
        socket.recv()
        epoch = msgpack.unpackb(socket.recv())["epoch"]
        counts[epoch] = count = counts.get(epoch, 0) + 1
        if count == nodes:
            print(json.dumps({"epoch": epoch, "nodes": count}), flush=True)


if __name__ == "__main__":
    main()
