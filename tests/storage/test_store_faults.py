"""A lake on a mock of S3, behind a proxy on loopback that fails as a real store does."""

import http.client
import re
import threading
import time
from collections import Counter
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from fatigue_udfs.recordings.listing import list_recordings
from tests.drives import CONFIG
from tests.lakes import assert_same_damage, ingest, read

pytestmark = pytest.mark.slow


class Handler(BaseHTTPRequestHandler):
    def log_message(self, *_):
        pass

    def reply(self, status, headers, body):
        self.send_response_only(status)
        for name, value in headers:
            if name.lower() not in ("transfer-encoding", "connection"):
                self.send_header(name, value)
        self.send_header("Connection", "close")
        self.end_headers()
        self.wfile.write(body)

    def refuse(self, status, code):
        body = f"<Error><Code>{code}</Code><Message>{code}</Message></Error>".encode()
        self.reply(status, [("Content-Length", len(body))], body * (self.command != "HEAD"))

    def body(self):
        if "chunked" not in self.headers.get("Transfer-Encoding", ""):
            return self.rfile.read(int(self.headers.get("Content-Length", 0)))
        del self.headers["Transfer-Encoding"]
        whole = b""
        while size := int(self.rfile.readline(), 16):
            whole += self.rfile.read(size + 2)[:-2]
        self.rfile.readline()
        return whole

    def forward(self):
        body, fault = self.body(), self.server.fault(self)
        self.server.met[fault] += 1
        if fault == "throttled":
            return self.refuse(503, "SlowDown")
        if fault == "wrong region":
            return self.refuse(400, "AuthorizationHeaderMalformed")
        if fault == "stalled":
            return time.sleep(6)
        store = http.client.HTTPConnection(self.server.store)
        store.request(self.command, self.path, body, dict(self.headers))
        found = store.getresponse()
        answer = found.status, found.getheaders(), found.read()
        store.close()
        if fault == "timed out":  # after the store has done what it was asked
            return self.refuse(504, "RequestTimeout")
        return None if fault == "reply lost" else self.reply(*answer)

    do_GET = do_PUT = do_POST = do_HEAD = do_DELETE = forward


@pytest.fixture
def proxy(s3_server, monkeypatch):
    """Its `fault` gives the failure, if any, for a request. `met` counts them."""
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.socket.listen(128)
        server.store, server.met = s3_server.removeprefix("http://"), Counter()
        server.fault = lambda request: None
        threading.Thread(target=server.serve_forever, daemon=True).start()
        monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{server.server_port}")
        yield server
        server.shutdown()


def two_nights(bucket, fleet, whole):
    lake = f"{bucket.url}/lake"
    for key, rows in {"in/a.parquet": fleet[100:], "in//late.parquet": fleet[:100]}.items():
        bucket.put(key, rows.to_parquet())
        assert ingest(f"{bucket.url}/in", lake, CONFIG).counted == [f"{bucket.url}/{key}"]
    assert_same_damage(lake, whole)
    assert read(lake, "pieces").samples.sum() == len(fleet)
    assert list(read(lake, "runs").status) == ["succeeded"] * 2


@pytest.mark.platform
def test_throttling_and_timeouts_lose_nothing(proxy, bucket, fleet, whole):
    def fault(request):
        number = proxy.met.total()
        if request.command == "GET" and "a.parquet" in request.path and not proxy.met["stalled"]:
            return "stalled"
        return "throttled" if number % 41 == 7 else "timed out" if number % 97 == 11 else None

    proxy.fault = fault
    two_nights(bucket, fleet, whole)
    assert min(proxy.met["throttled"], proxy.met["timed out"]) > 5
    assert proxy.met["stalled"]


@pytest.mark.parametrize(
    "failure", ["reply lost", pytest.param("timed out", marks=pytest.mark.platform)]
)
def test_a_commit_that_seems_to_fail_counts_nothing_twice(proxy, bucket, fleet, whole, failure):
    seen = set()

    def fault(request):
        if request.command == "PUT" and re.search(r"_delta_log/\d+\.json", request.path):
            table = request.path.split("/_delta_log")[0], len(bucket.files("in"))
            if table not in seen:
                seen.add(table)
                return failure
        return None

    proxy.fault = fault
    two_nights(bucket, fleet, whole)
    assert proxy.met[failure] > 15


def test_a_bucket_in_another_region_than_the_environments(proxy, bucket, fleet, whole):
    bucket.name += "-eu"
    place = {"LocationConstraint": "eu-west-3"}
    bucket.client.create_bucket(Bucket=bucket.name, CreateBucketConfiguration=place)

    def fault(request):
        asks_for_region = request.command == "HEAD" and request.path == f"/{bucket.name}"
        is_right = "/eu-west-3/" in request.headers["Authorization"]
        return None if is_right or asks_for_region else "wrong region"

    proxy.fault = fault
    bucket.put("in/a.parquet", fleet.to_parquet())
    assert ingest(f"{bucket.url}/in", f"{bucket.url}/lake", CONFIG).samples == len(fleet)
    assert not proxy.met["wrong region"]


@pytest.mark.parametrize("last", ["z/z.csv", "z//z.csv"])
def test_a_listing_of_several_pages(bucket, last):
    keys = [*(f"in/{k:04}.csv" for k in range(1001)), f"in/{last}"]
    for key in keys:
        bucket.put(key, b"x")
    found = list_recordings([f"{bucket.url}/in"]).recordings
    assert [recording.path for recording in found] == [f"{bucket.url}/{key}" for key in keys]
