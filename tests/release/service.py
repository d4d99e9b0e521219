"""`mrad watch` as a process on loopback, and a server for all that it sends or asks."""

import json
import subprocess
import tempfile
import threading
from collections import defaultdict
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import parse_qsl, urlsplit

import httpx

from tests.release import scenes
from tests.servers import wait_for

# In seconds. A first run compiles its kernels.
PATIENCE = 180
ANSWERS = {
    # Without this, the end of a short incident is held back for Alertmanager's default of 30 s.
    "/api/v2/status": {"config": {"original": "route:\n  group_wait: 0s\n"}},
    "/api/v1/query_range": {"status": "success", "data": {"resultType": "matrix", "result": []}},
}


@contextmanager
def peer():
    """A webhook, Alertmanager and Prometheus in one. Gives its address and what each path got."""
    received = defaultdict(list)

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = self.rfile.read(int(self.headers["Content-Length"]))
            received[self.path].append(json.loads(body))
            self.answer({})

        def do_GET(self):
            url = urlsplit(self.path)
            received[url.path].append(dict(parse_qsl(url.query)) | dict(self.headers))
            self.answer(ANSWERS.get(url.path, {}))

        def answer(self, document):
            self.send_response(200)
            self.end_headers()
            self.wfile.write(json.dumps(document).encode())

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.05], daemon=True).start()
        try:
            yield f"127.0.0.1:{server.server_port}", received
        finally:
            server.shutdown()


class Service:
    """Its page must be on the port `web`. Leaving the block stops it as SIGTERM does."""

    def __init__(self, web, *flags):
        self._command = [*scenes.MRAD, "watch", *flags]
        self.http = httpx.Client(
            base_url=f"http://127.0.0.1:{web}", trust_env=False, timeout=PATIENCE
        )

    def __enter__(self):
        self._folder = tempfile.TemporaryDirectory()
        self._output = Path(self._folder.name, "output")
        self._messages = Path(self._folder.name, "messages")
        with self._output.open("w") as output, self._messages.open("w") as messages:
            self._process = subprocess.Popen(self._command, stdout=output, stderr=messages)
        try:
            self.until(self._answers)
        except BaseException as error:
            self.__exit__(type(error))
            raise
        return self

    def __exit__(self, failure, *_):
        self.http.close()
        with self._folder, self._process:
            try:
                if not failure:
                    self._process.terminate()
                    assert self._process.wait(PATIENCE) == 0, self.messages()
            finally:
                self._process.kill()

    def get(self, path):
        return self.http.get(path).raise_for_status().json()

    def post(self, path, body=None):
        return self.http.post(path, json=body or {}).raise_for_status().json()

    def incidents(self):
        """Oldest first."""
        return self.get("/api/incidents")["incidents"][::-1]

    def alerts(self):
        whole_lines = self._output.read_text().split("\n")[:-1]
        return [json.loads(line) for line in whole_lines]

    def messages(self):
        return self._messages.read_text()

    def until(self, condition, seconds=PATIENCE):
        def holds():
            assert self._process.poll() is None, "the service stopped"
            return condition()

        try:
            return wait_for(holds, seconds)
        except AssertionError as error:
            error.add_note(self.messages())
            error.add_note(str([(alert["title"], alert["status"]) for alert in self.alerts()]))
            raise

    def _answers(self):
        try:
            return self.http.get("/api/status").is_success
        except httpx.TransportError:
            return False
