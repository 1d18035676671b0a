"""Made-up transmissions for a catalog, and a server that takes alerts."""

import json
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

from support.scene import event_of


def sent(start_s, length_s=0.1, center_hz=433.92e6, levels=(20, 10, 4), **fields):
    """`levels` are those at roof, shed and mast, within the signal's box."""
    peaks = dict(zip(("roof", "shed", "mast"), levels, strict=False))
    usual = {"peak_snr_db": peaks, "snr_db": max(levels), "band": "433.92M:1.024M"}
    return event_of(start_s, length_s, center_hz, **usual | fields)


def hear(catalog, event, at=None):
    """The event with its emitter."""
    catalog.watched_s = catalog.watched_s if at is None else at
    heard = catalog.hear(event)
    return catalog.labels.put_on(event, heard and heard.record.number)


@contextmanager
def webhook():
    """It answers with `status`, once `open` is set, and lists the requests that it took."""
    hook = SimpleNamespace(status=200, open=threading.Event(), taken=[], tries=0)

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body, status = self.rfile.read(int(self.headers["Content-Length"])), hook.status
            hook.open.wait(30)
            hook.tries += 1
            if status == 200:
                login = self.headers["Authorization"]
                hook.taken.append(json.loads(body) | {"path": self.path, "login": login})
            self.send_response(status)
            self.send_header("Location", "/elsewhere")
            self.end_headers()

        def log_message(self, *_):
            pass

    hook.open.set()
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        hook.address = f"127.0.0.1:{server.server_port}"
        try:
            yield hook
        finally:
            hook.open.set()
            server.shutdown()
