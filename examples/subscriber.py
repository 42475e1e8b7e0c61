"""Follow a run with nothing but ZMQ and JSON. Start `hil run --realtime` first, or afterwards."""

import json
import sys

import zmq

with zmq.Context() as context, context.socket(zmq.SUB) as socket:
    socket.subscribe("Track")
    socket.connect(sys.argv[1] if len(sys.argv) > 1 else "tcp://127.0.0.1:5570")
    shown = 0
    while shown < 10 and socket.poll(60_000):
        track = json.loads(socket.recv_multipart()[1])
        if track["phase"] == "confirmed":
            print(f"{track['t_s']:.2f} s: x = {track['state'][0]:.2f} m, y = {track['state'][1]:.2f} m", flush=True)
            shown += 1
