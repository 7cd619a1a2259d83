"""Servers that answer as the vendors' manuals say that theirs can, and the ways to name one."""

import datetime
import threading
import time
from pathlib import Path

import pytest
import zarr
from samples import picture
from stores import files_of

from benchmarks.s3_server import free_port
from dles_numba._storage import web
from dles_numba.files import process

pytestmark = pytest.mark.servers
CHUNK, SOURCE = "/c/1/1", Path("in.zarr")


def error(status, code):
    return status, [], f"<?xml version='1.0'?><Error><Code>{code}</Code></Error>".encode()


@pytest.fixture
def out(bucket):
    zarr.create_array(SOURCE.absolute(), data=picture("noise", (32, 40))[..., 0], chunks=(16, 20))
    assert process("erosion", SOURCE, "expected.zarr").written
    return f"{bucket.url}/out.zarr"


def assert_written(bucket, summary):
    assert summary.failed == {}
    assert bucket.files("out.zarr") == files_of("expected.zarr")
    assert bucket.names() == bucket.names("out.zarr/")


def test_a_copy_that_fails_with_status_200_is_made_again(bucket, out):
    assert process("dilation", SOURCE, out).written
    bucket.server.fail("PUT", f"out.zarr{CHUNK}", error(200, "InternalError"), times=1)
    assert_written(bucket, process("erosion", SOURCE, out, overwrite=True))


def test_the_new_store_stays_while_its_copies_keep_failing(bucket, out):
    assert process("dilation", SOURCE, out).written
    bucket.server.fail("PUT", f"out.zarr{CHUNK}", error(200, "InternalError"))
    failure = process("erosion", SOURCE, out, overwrite=True).failed[SOURCE]
    staging = failure.rpartition(f"{bucket.url}/")[2]
    assert bucket.files(staging) == files_of("expected.zarr")
    assert bucket.names("out.zarr/") == []
    bucket.server.fail("PUT", CHUNK, 403)
    assert process("erosion", SOURCE, out).failed
    assert bucket.files(staging) == files_of("expected.zarr")
    bucket.server.fault = lambda request: None
    assert_written(bucket, process("erosion", SOURCE, out))


def test_a_pending_copy_is_waited_for(bucket, out):
    """Azure accepts the request, lists the object as empty, and reads its source later."""
    assert process("dilation", SOURCE, out).written
    key, listed = f"out.zarr{CHUNK}", []

    def finish(source):
        listed.extend(bucket.names("out.zarr/"))
        bucket.boto.copy_object(Bucket=bucket.name, Key=key, CopySource=source)

    def delay(request):
        if request.command == "PUT" and request.path.endswith(key):
            bucket.boto.put_object(Bucket=bucket.name, Key=key, Body=b"")
            threading.Timer(1, finish, [request.headers["x-amz-copy-source"]]).start()
            return 200, [], b"<CopyObjectResult><ETag>pending</ETag></CopyObjectResult>"

    bucket.server.fault = delay
    assert_written(bucket, process("erosion", SOURCE, out, overwrite=True))
    assert (key in listed, "out.zarr/zarr.json" in listed) == (True, False)


def test_a_copy_that_ends_as_failed_is_made_again(bucket, out, monkeypatch):
    """Azure then leaves an empty object, which a listing cannot tell from a pending copy."""
    assert process("dilation", SOURCE, out).written
    monkeypatch.setattr("dles_numba._storage.bucket.PENDING_SECONDS", 4)
    key, copies = f"out.zarr{CHUNK}", []

    def fail_once(request):
        if request.command == "PUT" and request.path.endswith(key):
            copies.append("x-amz-copy-source" in request.headers)
            if len(copies) == 1:
                bucket.boto.put_object(Bucket=bucket.name, Key=key, Body=b"")
                return 200, [], b"<CopyObjectResult><ETag>pending</ETag></CopyObjectResult>"

    bucket.server.fault = fail_once
    assert_written(bucket, process("erosion", SOURCE, out, overwrite=True))
    assert copies == [True, True]


def test_what_a_server_will_not_copy_is_written_by_us(bucket, out):
    assert process("dilation", SOURCE, out).written
    bucket.server.fault = lambda request: 403 if "x-amz-copy-source" in request.headers else None
    assert_written(bucket, process("erosion", SOURCE, out, overwrite=True))


@pytest.mark.parametrize("has_old", [True, False])
def test_folder_markers_stand_in_nobodys_way(bucket, out, has_old):
    assert not has_old or process("dilation", SOURCE, out).written
    # The last has the name of a chunk, and the one before it is of a folder that stays empty.
    markers = ["", "c/", "c/0/", "c/7/", "c/1/1/"]
    for name in markers:
        bucket.boto.put_object(Bucket=bucket.name, Key=f"out.zarr/{name}", Body=b"")
    assert process("erosion", SOURCE, out, overwrite=has_old).failed == {}
    assert bucket.files("out.zarr") == files_of("expected.zarr") | dict.fromkeys(markers, b"")
    assert bucket.names() == bucket.names("out.zarr/")
    assert process("erosion", SOURCE, out, resume=True).skipped == [out]
    assert process("dilation", out, "again.zarr").written


def test_foreign_files_under_the_name_of_a_store_go_with_it(bucket, out):
    assert process("dilation", SOURCE, out).written
    for name in ("notes.txt", "c/.DS_Store", "a b#100%.txt", "c_$folder$"):
        bucket.boto.put_object(Bucket=bucket.name, Key=f"out.zarr/{name}", Body=b"x")
    assert_written(bucket, process("erosion", SOURCE, out, overwrite=True))


def test_the_old_store_stays_if_a_foreign_file_cannot_go(bucket, out):
    assert process("dilation", SOURCE, out).written
    bucket.boto.put_object(Bucket=bucket.name, Key="out.zarr/held.txt", Body=b"x")
    before = bucket.files("out.zarr")
    bucket.server.fault = lambda request: 403 if b"held.txt" in request.body else None
    assert "403" in process("erosion", SOURCE, out, overwrite=True).failed[SOURCE]
    assert bucket.files("out.zarr") == before


def test_the_old_store_stays_if_it_cannot_be_listed(bucket, out):
    assert process("dilation", SOURCE, out).written
    bucket.boto.put_object(Bucket=bucket.name, Key="out.zarr/c//odd", Body=b"x")
    before = bucket.files("out.zarr")
    with pytest.raises(OSError, match="a name with //"):
        process("erosion", SOURCE, out, overwrite=True)
    assert bucket.files("out.zarr") == before


def test_a_503_after_a_long_upload_is_tried_again(bucket, out, monkeypatch):
    monkeypatch.setitem(web.RETRIES, "retry_timeout", datetime.timedelta(seconds=0.2))
    answers = [error(503, "SlowDown")]

    def answer_late(request):
        if request.command == "PUT" and request.path.endswith(CHUNK) and answers:
            time.sleep(0.4)
            return answers.pop()

    bucket.server.fault = answer_late
    assert_written(bucket, process("erosion", SOURCE, out))
    assert answers == []


@pytest.mark.parametrize(
    "fault", ["reset", error(409, "ConditionalRequestConflict"), error(400, "RequestTimeout")]
)
def test_what_is_transient_is_tried_again(bucket, out, fault):
    bucket.server.fail("PUT", CHUNK, fault, times=2)
    assert_written(bucket, process("erosion", SOURCE, out))


def test_a_large_upload_may_take_longer_than_a_server_may_be_silent(bucket, monkeypatch):
    zarr.create_array(SOURCE.absolute(), data=picture("noise", (400, 400))[..., 0])
    assert process("erosion", SOURCE, "expected.zarr").written
    monkeypatch.setattr(web, "SILENCE_SECONDS", 2)
    bucket.server.fault = lambda request: time.sleep(3) if "/c/0/0" in request.path else None
    assert_written(bucket, process("erosion", SOURCE, f"{bucket.url}/out.zarr"))


def test_objects_beyond_the_limit_of_one_request(bucket, out, monkeypatch):
    assert process("dilation", SOURCE, out).written
    monkeypatch.setattr("dles_numba._storage.objects.MOST_BYTES_AT_ONCE", 200)
    bucket.server.requests.clear()
    assert_written(bucket, process("erosion", SOURCE, out, overwrite=True))
    requests = [each for each in bucket.server.requests if f"out.zarr{CHUNK}" in each[1]]
    assert any("uploadId" in path for _, path, _ in requests)
    assert not any("x-amz-copy-source" in headers for _, _, headers in requests)


def test_the_lease_is_written_only_when_it_is_due(bucket, out, monkeypatch):
    monkeypatch.setattr("dles_numba._storage.bucket.RENEWAL_SECONDS", 1000)
    assert_written(bucket, process("erosion", SOURCE, out))
    writes = [each for each in bucket.server.requests if each[0] == "PUT" and "lock" in each[1]]
    assert len(writes) == 2  # one of them is refused, which shows that the server knows conditions


def test_true_causes(bucket, out, monkeypatch):
    bucket.server.fail("PUT", CHUNK, error(403, "RequestTimeTooSkewed"))
    assert "clock" in process("erosion", SOURCE, out).failed[SOURCE]
    closed = f"http://127.0.0.1:{free_port()}/in.zarr"
    assert "refuses the connection" in process("erosion", closed, "a.zarr").failed[closed]


def test_an_endpoint_in_the_services_of_a_profile(bucket, out, monkeypatch):
    services = f"[services own]\ns3 =\n  endpoint_url = {bucket.server.url}\n"
    Path("config").write_text(f"[default]\nservices = own\n{services}")
    monkeypatch.delenv("AWS_ENDPOINT_URL")
    assert web._for_amazon()["endpoint"] == bucket.server.url  # before any request is made
    assert_written(bucket, process("erosion", SOURCE, out))


@pytest.mark.parametrize(
    ("text", "endpoint"),
    [
        ("AccountName=lab;EndpointSuffix=core.example", "https://lab.blob.core.example"),
        (
            "defaultendpointsprotocol=http;accountname=lab;endpointsuffix=core.example;",
            "http://lab.blob.core.example",
        ),
        (
            "AccountName=lab;EndpointSuffix=a.example;BlobEndpoint=http://b.example",
            "http://b.example",
        ),
        ("UseDevelopmentStorage=true", "http://127.0.0.1:10000/devstoreaccount1"),
    ],
)
def test_the_endpoint_of_a_connection_string(text, endpoint, monkeypatch):
    monkeypatch.setenv("AZURE_STORAGE_CONNECTION_STRING", text)
    assert web._for_azure()["endpoint"] == endpoint


def test_a_connection_string_with_a_signature(bucket, monkeypatch):
    text = f"BlobEndpoint={bucket.server.url}/;SharedAccessSignature=sv=2022-11-02&sig=a%2Bb%3D"
    monkeypatch.setenv("AZURE_STORAGE_CONNECTION_STRING", text)
    bucket.server.fault = lambda request: 404
    assert "no Zarr store" in process("erosion", "az://lab/in.zarr", "a.zarr").failed.popitem()[1]
    assert bucket.server.requests[0][1] == "/lab/in.zarr/zarr.json?sv=2022-11-02&sig=a%2Bb%3D"
