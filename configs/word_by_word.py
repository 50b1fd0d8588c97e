"""A toy translator for the example configs: as a function, as a command and as a service."""

import argparse
import json
import math
import sys
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

TABLE = Path(__file__).parent / "../mttune/demo/sample/phrase-table.txt"


def translate(
    sources: list[str], glossary_weight: float = 0.1, drop_please: bool = False
) -> list[str]:
    best: dict[str, tuple[float, str]] = {}
    for line in TABLE.read_text("utf-8").splitlines():
        source, target, scores = (cell.strip() for cell in line.split("|||")[:3])
        general, _, glossary = (math.log(float(score)) for score in scores.split())
        best[source] = max(
            best.get(source, (-math.inf, "")), (general + glossary_weight * glossary, target)
        )
    if drop_please:
        best["bitte"] = (0.0, "")
    return [
        " ".join(filter(None, (best.get(word, (0, word))[1] for word in text.split())))
        for text in sources
    ]


def word_overlap(
    hypotheses: list[str], references: list[str], sources: list[str] | None
) -> list[float]:
    pairs = [(set(h.split()), set(r.split())) for h, r in zip(hypotheses, references, strict=True)]
    return [len(ours & theirs) / max(len(ours | theirs), 1) for ours, theirs in pairs]


class Service(BaseHTTPRequestHandler):
    def do_POST(self) -> None:
        request = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        self.send_response(200)
        self.end_headers()
        self.wfile.write(json.dumps({"translations": translate(**request)}).encode())


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("--glossary-weight", type=float, default=0.1)
    parser.add_argument("--drop-please", action="store_true")
    parser.add_argument("--serve", type=int, metavar="PORT")
    options = parser.parse_args()
    if options.serve is not None:
        server = HTTPServer(("127.0.0.1", options.serve), Service)
        print(f"listening on port {server.server_port}", flush=True)
        server.serve_forever()
    for translation in translate(
        sys.stdin.read().splitlines(), options.glossary_weight, options.drop_please
    ):
        print(translation)
