"""A stand-in for an LLM, on this machine only. It answers with the last example's translation, given the new numbers.

With no example it writes the source backwards, since `tune` stops at a start that only copies.
python stand_in_llm.py FILE writes its address to FILE, and serves until it is stopped or has been idle for ten minutes.
"""

import json
import re
import sys
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path


class Handler(BaseHTTPRequestHandler):
    def do_POST(self) -> None:
        messages = json.loads(self.rfile.read(int(self.headers["Content-Length"])))["messages"]
        source = messages[-1]["content"]
        examples = [each["content"] for each in messages if each["role"] == "assistant"]
        numbers = iter(re.findall(r"\d+", source))
        text = (
            re.sub(r"\d+", lambda old: next(numbers, old[0]), examples[-1])
            if examples
            else source[::-1]
        )
        reply = json.dumps(
            {"choices": [{"message": {"content": text}, "finish_reason": "stop"}]}
        ).encode()
        self.send_response(200)
        self.send_header("Content-Length", str(len(reply)))
        self.end_headers()
        self.wfile.write(reply)

    def log_message(self, *_: object) -> None:
        pass


class Server(HTTPServer):
    timeout = 600
    request_queue_size = 64

    def handle_timeout(self) -> None:
        sys.exit()


if __name__ == "__main__":
    server = Server(("127.0.0.1", 0), Handler)
    Path(sys.argv[1]).write_text(f"http://127.0.0.1:{server.server_port}/v1/chat/completions")
    while True:
        server.handle_request()
