import httpx
import pytest

from tests import servers
from tests.live.test_config import rows


class Site:
    """A service with a page, which follows a file of rows."""

    def __init__(self, watch, folder):
        self._watch, self._file, self.port = watch, folder / "rows.csv", servers.free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        self.client = httpx.Client(base_url=self.url, trust_env=False, timeout=60)

    def start(self, *more):
        self.service = self._watch(self._file, "--web", self.port, "--state=state", *more)
        self.service.shows("mrad_observed{")
        return self

    def kill(self):
        self.service.process.kill()
        self.service.process.wait()

    def write(self, first, last, names="east,west"):
        with self._file.open("a") as file:
            file.write(rows(first, last, header=not first).replace("east,west", names))

    def incidents(self, count, **filters):
        def listed():
            return self.client.get("/api/incidents", params=filters).json()["incidents"]

        servers.wait_for(lambda: len(listed()) == count)
        return listed()


@pytest.fixture
def site(watch, tmp_path):
    made = Site(watch, tmp_path)
    with made.client:
        yield made
