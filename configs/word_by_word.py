"""A toy word-by-word translator for the example configs.

It can be called as a Python function, run as a command on stdin, or served over HTTP.
"""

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
    """Replace each German word by its best translation. An unknown word is copied."""
    dictionary = best_translations(glossary_weight)
    if drop_please:
        dictionary["bitte"] = ""
    translations = []
    for source in sources:
        words = [dictionary.get(word, word) for word in source.split()]
        translations.append(" ".join(word for word in words if word))
    return translations


def best_translations(glossary_weight: float) -> dict[str, str]:
    """Return the target with the highest log-linear score for each source in the phrase table."""
    candidates: dict[str, list[tuple[float, str]]] = {}
    for line in TABLE.read_text("utf-8").splitlines():
        source, target, scores, *_ = [cell.strip() for cell in line.split("|||")]
        general, _, glossary = [math.log(float(score)) for score in scores.split()]
        candidates.setdefault(source, []).append((general + glossary_weight * glossary, target))

    best = {}
    for source, scored_targets in candidates.items():
        _, best[source] = max(scored_targets)
    return best


def word_overlap(
    hypotheses: list[str], references: list[str], sources: list[str] | None
) -> list[float]:
    """Score each hypothesis by the Jaccard similarity of its words to its reference's."""
    scores = []
    for hypothesis, reference in zip(hypotheses, references, strict=True):
        hypothesis_words = set(hypothesis.split())
        reference_words = set(reference.split())
        shared = hypothesis_words & reference_words
        scores.append(len(shared) / max(len(hypothesis_words | reference_words), 1))
    return scores


class Service(BaseHTTPRequestHandler):
    """The translator as an HTTP service."""

    def do_POST(self) -> None:
        """Call `translate` with the keys of the JSON request, and reply with its translations."""
        request = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        self.send_response(200)
        self.end_headers()
        self.wfile.write(json.dumps({"translations": translate(**request)}).encode())


def main() -> None:
    """Translate stdin, or with --serve, answer requests on a local port."""
    parser = argparse.ArgumentParser()
    parser.add_argument("--glossary-weight", type=float, default=0.1)
    parser.add_argument("--drop-please", action="store_true")
    parser.add_argument("--serve", type=int, metavar="PORT")
    options = parser.parse_args()
    if options.serve is not None:
        server = HTTPServer(("127.0.0.1", options.serve), Service)
        print(f"listening on port {server.server_port}", flush=True)
        server.serve_forever()
    else:
        sources = sys.stdin.read().splitlines()
        for translation in translate(sources, options.glossary_weight, options.drop_please):
            print(translation)


if __name__ == "__main__":
    main()
