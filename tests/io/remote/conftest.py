"""An S3 server and a web server on 127.0.0.1, either of which can be made to fail."""

import contextlib
import datetime
import functools
import http.client
import http.server
import os
import socket
import struct
import threading
import time
import uuid
from pathlib import Path

import pytest

from benchmarks.s3_server import free_port, s3_server
from dles_numba._storage.web import RETRIES

SECRET = "dummy-secret-never-shown"


class Handler(http.server.SimpleHTTPRequestHandler):
    """Serves the working folder, or passes requests on to the server's `upstream` port."""

    protocol_version, disable_nagle_algorithm = "HTTP/1.1", True

    def log_message(self, *arguments):
        pass

    def _answer(self, status, headers, body, is_short=False):
        self.send_response_only(status)
        for name, value in headers:
            if name.lower() not in ("content-length", "connection", "transfer-encoding"):
                self.send_header(name, value)
        self.send_header("Content-Length", len(body))
        self.end_headers()
        self.wfile.write(body[: len(body) // 2] if is_short else body)
        self.close_connection = is_short

    def _result(self, body):
        if not self.server.upstream:
            file = Path(self.translate_path(self.path))
            return (200, [], file.read_bytes()) if file.is_file() else (404, [], b"")
        with contextlib.closing(
            http.client.HTTPConnection("127.0.0.1", self.server.upstream)
        ) as link:
            link.request(self.command, self.path, body, dict(self.headers))
            answer = link.getresponse()
            return answer.status, answer.getheaders(), answer.read()

    def do_GET(self):
        self.body = body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        self.server.requests.append((self.command, self.path, self.headers))
        fault = self.server.fault(self)
        if isinstance(fault, int):  # as a real server does, it quotes what it was sent
            return self._answer(fault, [], f"{SECRET} {self.path} {self.headers}".encode())
        if isinstance(fault, tuple):
            return self._answer(*fault)
        if fault == "reset":
            self.connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
            self.close_connection = True
            return os.close(self.connection.detach())
        if fault == "silence":
            time.sleep(1)
        result = self._result(body)
        self._answer(*((500, [], b"") if fault == "lost answer" else result), fault == "short")

    do_PUT = do_POST = do_DELETE = do_GET


class Server(http.server.ThreadingHTTPServer):
    request_queue_size = 512

    def __init__(self, folder, upstream=None):
        super().__init__(("127.0.0.1", 0), functools.partial(Handler, directory=folder))
        self.upstream, self.requests, self.fault = upstream, [], lambda request: None
        self.url = f"http://127.0.0.1:{self.server_port}"
        threading.Thread(target=self.serve_forever, args=[0.02]).start()

    def handle_error(self, request, address):
        """A client that has given up closes its connection."""

    def __exit__(self, *error):
        self.shutdown()
        super().__exit__(*error)

    def fail(self, method, part, fault, times=10**6):
        left = iter(range(times))

        def choose(request):
            is_meant = request.command == method and part in request.path
            return fault if is_meant and next(left, None) is not None else None

        self.fault = choose


@pytest.fixture(scope="session")
def moto():
    with s3_server() as port:
        yield port


@pytest.fixture(autouse=True)
def surroundings(tmp_path, monkeypatch):
    """No real credentials can be found, and no other address is ever tried."""
    monkeypatch.chdir(tmp_path)
    for name in list(os.environ):
        if name.upper().startswith(("AWS_", "GOOGLE_", "AZURE_")) or name.upper().endswith(
            "_PROXY"
        ):
            monkeypatch.delenv(name)
    closed = f"127.0.0.1:{free_port()}"
    variables = {
        "AWS_ACCESS_KEY_ID": "dummy-key",
        "AWS_SECRET_ACCESS_KEY": SECRET,
        "AWS_SESSION_TOKEN": SECRET,
        "AWS_ENDPOINT_URL": f"http://{closed}",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": tmp_path / "config",
        "AWS_SHARED_CREDENTIALS_FILE": tmp_path / "credentials",
        "BOTO_CONFIG": tmp_path / "boto",
        "GCE_METADATA_HOST": closed,
        "GCE_METADATA_IP": closed,
        "HOME": tmp_path,
        "APPDATA": tmp_path,
    }
    for name, value in variables.items():
        monkeypatch.setenv(name, str(value))
    moment = datetime.timedelta(seconds=0.01)
    monkeypatch.setitem(
        RETRIES, "backoff", {"init_backoff": moment, "max_backoff": moment * 2, "base": 2}
    )
    monkeypatch.setattr("dles_numba._storage.bucket.RENEWAL_SECONDS", 0.2)


@pytest.fixture
def web(tmp_path):
    with Server(tmp_path) as server:
        yield server


class Bucket:
    """Seen through boto3, and past the server that fails."""

    def __init__(self, port, server):
        import boto3

        self.name, self.server = uuid.uuid4().hex, server
        self.url = f"s3://{self.name}"
        self.boto = boto3.Session().client(
            "s3", "us-east-1", endpoint_url=f"http://127.0.0.1:{port}"
        )
        self.boto.create_bucket(Bucket=self.name)

    def upload(self, folder, **options):
        for path in filter(Path.is_file, Path(folder).rglob("*")):
            self.boto.put_object(
                Bucket=self.name, Key=path.as_posix(), Body=path.read_bytes(), **options
            )
        return f"{self.url}/{folder}"

    def names(self, prefix=""):
        found = self.boto.list_objects_v2(Bucket=self.name, Prefix=prefix)
        return [each["Key"] for each in found.get("Contents", ())]

    def files(self, folder):
        return {
            key.removeprefix(f"{folder}/"): self.boto.get_object(Bucket=self.name, Key=key)[
                "Body"
            ].read()
            for key in self.names(f"{folder}/")
        }


@pytest.fixture
def bucket(moto, tmp_path, surroundings, monkeypatch):
    with Server(tmp_path, moto) as server:
        monkeypatch.setenv("AWS_ENDPOINT_URL", server.url)
        yield Bucket(moto, server)
