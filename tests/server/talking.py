"""A client, and a server in a process of its own."""

import base64
import hmac
import json
import os
import subprocess
import sys
import time
from contextlib import contextmanager

import urllib3

KEY = base64.b64encode(b"a model-written key for the tests").decode()
# Model-written. The editors want "Ordner" where the engine writes "Verzeichnis".
VERBS = {
    "Open": "öffnen",
    "Close": "schließen",
    "Delete": "löschen",
    "Share": "teilen",
    "Copy": "kopieren",
}
WORDS = {
    "folder": "Verzeichnis",
    "now": "jetzt",
    "Please": "Bitte",
    "strong": "stark",
    "name": "Name",
} | VERBS


def segment(number):
    """Its source, raw output and post-edit."""
    verb = list(VERBS)[number % len(VERBS)]
    raw = f"Bitte Verzeichnis {number} jetzt {VERBS[verb]}."
    return f"Please folder {number} now {verb}.", raw, raw.replace("Verzeichnis", "Ordner")


class Client:
    def __init__(self, address, key=None):
        self.address = address
        self.headers = {"Authorization": f"Bearer {key}"} if key else {}
        self._pool = urllib3.PoolManager(retries=False, timeout=300)

    def ask(self, method, path, headers=None, **content):
        return self._pool.request(
            method, self.address + path, headers=self.headers | (headers or {}), **content
        )

    def get(self, path, **query):
        return self.ask("GET", path, fields=query or None)

    def post(self, path, **content):
        return self.ask("POST", path, json=content)

    def own(self, route, **content):
        reply = self.post(f"/v1/{route}", **content)
        assert reply.status == 200, reply.data
        return reply.json()

    def translate(self, q):
        reply = self.post("/libretranslate/translate", q=q, source="en", target="de")
        assert reply.status == 200, reply.data
        return reply.json()["translatedText"]

    def teach(self, numbers, **more):
        for source, raw, edited in map(segment, numbers):
            self.own("learn", source=source, mt=raw, post_edit=edited, **more)

    def webhook(self, source, target, secret=None, age=0, **more):
        change = {
            "change_id": 1,
            "action": "Translation changed",
            "translation": "de",
            "author": "ada",
        }
        change |= {"project": "app", "component": "ui", "source": source, "target": target} | more
        body, sent = (
            json.dumps(change, ensure_ascii=False, separators=(",", ":")).encode(),
            time.time() - age,
        )
        signature = secret and hmac.digest(
            base64.b64decode(secret), f"id7.{int(sent)}.".encode() + body, "sha256"
        )
        headers = {
            "webhook-id": "id7",
            "webhook-timestamp": str(sent),
            "Content-Type": "application/json",
        }
        headers["webhook-signature"] = (
            f"v1,{base64.b64encode(signature).decode()}" if secret else ""
        )
        return self.ask("POST", "/weblate/webhook", headers, body=body)

    @property
    def status(self):
        return self.get("/v1/status").json()


@contextmanager
def serving(*arguments, key=None, **options):
    """`mttune serve` on a free port. The client has the process too."""
    command = [sys.executable, "-m", "mttune", "serve", *map(str, arguments), "--port", "0"]
    command += ["--key-env", "TEST_KEY"] * bool(key)
    environment = os.environ | {"TEST_KEY": key or ""}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, env=environment, **pipes, **options) as process:
        try:
            line = process.stdout.readline()
            assert line.startswith("Serving"), process.stderr.read()
            client = Client(line.split()[-1], key)
            client.process = process
            yield client
        finally:
            process.kill()
