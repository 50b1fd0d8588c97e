import json
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from tests.systems.http.talking import KEY


@pytest.fixture
def service(monkeypatch):
    """A loopback server. `answer(body)` gives a reply, or (status, headers, bytes)."""

    class Handler(BaseHTTPRequestHandler):
        protocol_version = "HTTP/1.1"
        disable_nagle_algorithm = True

        def do_POST(self):
            server.visits.append((self.path, self.client_address))
            body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            server.requests.append((self.headers, body, time.monotonic()))
            reply = server.answer(body)
            status, headers, content = (
                reply if isinstance(reply, tuple) else (200, {}, json.dumps(reply).encode())
            )
            self.send_response(status)
            for name, value in {"Content-Length": len(content), **headers}.items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(content)
            self.close_connection = "Content-Length" in headers

        def log_message(self, *_):
            pass

    server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
    server.requests, server.visits = [], []
    server.url = f"http://127.0.0.1:{server.server_port}/api"
    server.block_on_close = False
    server.handle_error = lambda *_: None
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    monkeypatch.setenv("SERVICE_KEY", KEY)
    yield server
    server.shutdown()
    server.server_close()
