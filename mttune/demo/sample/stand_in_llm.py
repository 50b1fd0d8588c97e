"""A stand-in for an LLM's chat completions API, which listens on this machine only.

`python stand_in_llm.py FILE` writes the server's address to FILE. It then serves until it is
stopped, or has been idle for ten minutes.
"""

import json
import re
import sys
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path


def imitate_translation(messages: list[dict[str, str]]) -> str:
    """Return the last example's translation, with its numbers replaced by those of the source.

    The source is the last message, and the examples' translations are the assistant's messages.
    """
    source = messages[-1]["content"]
    examples = [message["content"] for message in messages if message["role"] == "assistant"]
    if not examples:
        # Reverse the source, since `tune` refuses a baseline that only copies it.
        return source[::-1]

    source_numbers = iter(re.findall(r"\d+", source))
    return re.sub(r"\d+", lambda number: next(source_numbers, number[0]), examples[-1])


class Handler(BaseHTTPRequestHandler):
    """Answers every POST as a chat completion."""

    def do_POST(self) -> None:
        """Reply to one chat request with an imitated translation."""
        request_size = int(self.headers["Content-Length"])
        request = json.loads(self.rfile.read(request_size))
        translation = imitate_translation(request["messages"])

        choice = {"message": {"content": translation}, "finish_reason": "stop"}
        reply = json.dumps({"choices": [choice]}).encode()
        self.send_response(200)
        self.send_header("Content-Length", str(len(reply)))
        self.end_headers()
        self.wfile.write(reply)

    def log_message(self, *_: object) -> None:
        """Log nothing, so that requests do not clutter the terminal."""


class Server(HTTPServer):
    """A server that exits when it has been idle."""

    timeout = 600  # seconds without a request
    request_queue_size = 64

    def handle_timeout(self) -> None:
        """Exit, so that a forgotten stand-in does not run for ever."""
        sys.exit()


if __name__ == "__main__":
    server = Server(("127.0.0.1", 0), Handler)
    Path(sys.argv[1]).write_text(f"http://127.0.0.1:{server.server_port}/v1/chat/completions")
    while True:
        server.handle_request()
