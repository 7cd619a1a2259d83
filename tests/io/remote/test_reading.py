"""A store behind a URL gives the very files that it gives on a disk, or a failure in one line."""

import json
import sys
from pathlib import Path
from urllib.parse import unquote

import numpy as np
import pytest
import tifffile
import xarray
import zarr
from PIL import Image
from processes import dles
from samples import assert_identical, picture
from stores import files_of, set_ome, without_record, write_ome_zarr

import dles_numba
from dles_numba._storage.web import RETRIES
from dles_numba.files import process

pytestmark = [pytest.mark.servers, pytest.mark.filterwarnings("ignore:Consolidated metadata")]
PLANES = np.moveaxis(picture("photograph", (32, 40)), -1, 0).copy()
PLANES[:, :20, :30] = 0  # some chunks are missing
IN, SECRET = "in é.zarr", "dummy-secret"


def with_labels(version):
    group = write_ome_zarr(IN, PLANES, version=version, levels=2)
    set_ome(group.create_group("labels"), {"labels": ["cells"]})
    write_ome_zarr(f"{IN}/labels/cells", PLANES[0] // 99, "yx", version, 1, {"image-label": {}})


def plate():
    group = zarr.create_group(IN)
    set_ome(group, {"plate": {"wells": [{"path": "A/1"}]}})
    set_ome(group.create_group("A").create_group("1"), {"well": {"images": [{"path": "0"}]}})
    write_ome_zarr(f"{IN}/A/1/0", PLANES, levels=2)


def series():
    set_ome(zarr.create_group(IN, zarr_format=2), {"bioformats2raw.layout": 3})
    for number in range(2):
        write_ome_zarr(f"{IN}/{number}", PLANES, version="0.4", levels=1)
    Path(IN, "OME").mkdir()
    Path(IN, "OME", "METADATA.ome.xml").write_text("<OME/>")


def dataset(version):
    variables = {"heat": (("y", "x"), PLANES[0] / 2), "name": ("x", np.arange(40))}
    xarray.Dataset(variables, {"y": np.arange(32.0)}).to_zarr(IN, zarr_format=version)


STORES = {
    "0.4": lambda: with_labels("0.4"),
    "0.5": lambda: with_labels("0.5"),
    "shards": lambda: write_ome_zarr(IN, PLANES, chunks=(1, 4, 4), shards=(3, 8, 12), levels=2),
    "array": lambda: zarr.create_array(IN, data=PLANES, chunks=(3, 16, 16)),
    "plate": plate,
    "series": series,
    "dataset 2": lambda: dataset(2),
    "dataset 3": lambda: dataset(3),
}


def run(source, target, **options):
    summary = process("opening", source, target, "disk:2", **options)
    assert not summary.failed
    return summary


@pytest.mark.parametrize("kind", STORES)
def test_the_same_files_as_from_a_disk(kind, bucket, web):
    STORES[kind]()
    run(IN, "local.zarr")
    expected = files_of("local.zarr")
    assert run(bucket.upload(IN), f"{bucket.url}/out.zarr").written == [f"{bucket.url}/out.zarr"]
    assert without_record(bucket.files("out.zarr")) == without_record(expected)
    assert {key.split("/")[0] for key in bucket.names()} == {IN, "out.zarr"}
    notices = run(f"{web.url}/in%20%C3%A9.zarr/?token={SECRET}", "folder/").notices
    assert without_record(files_of(f"folder/{IN}")) == without_record(expected)
    assert all(path.endswith(f"?token={SECRET}") for _, path, _ in web.requests)
    assert ("lists no files" in str(notices)) == (kind != "array")
    assert SECRET not in str(notices)


@pytest.mark.parametrize("server", ["bucket", "web"])
@pytest.mark.parametrize("kind", ["array", "shards"])
def test_resume_sees_a_change_of_one_chunk(kind, server, bucket, web):
    def source():
        return bucket.upload(IN) if server == "bucket" else f"{web.url}/in%20%C3%A9.zarr"

    STORES[kind]()
    run(source(), "out.zarr")
    assert run(source(), "out.zarr", resume=True).skipped
    array = zarr.open_array(Path(IN, "s0" * (kind == "shards")).absolute(), mode="r+")
    array[..., -1, -1] ^= 1
    summary = process("opening", source(), "out.zarr", "disk:2", resume=True)
    assert "input changed" in summary.failed.popitem()[1]


def test_each_chunk_on_a_web_server_is_asked_for_once(web):
    STORES["array"]()
    assert process(
        "threshold", f"{web.url}/in%20%C3%A9.zarr", "out.zarr", above=9, axes="cyx"
    ).written
    chunks = [path for _, path, _ in web.requests if path[-1].isdigit()]
    assert len(chunks) == len(set(chunks)) > 1


def test_labels_behind_a_url_become_the_same_tiff(bucket, web):
    with_labels("0.5")
    expected = dles_numba.opening(PLANES[0] // 99, dles_numba.disk(2), method="labels")
    for store in (bucket.upload(IN), f"{web.url}/in%20%C3%A9.zarr"):
        run(f"{store}/labels/cells", "out.tif", overwrite=True)
        assert_identical(tifffile.imread("out.tif"), expected)
        assert run(f"{store}/labels/cells", "out.tif", resume=True).skipped


@pytest.mark.parametrize("kind", ["array", "shards"])
@pytest.mark.parametrize("server", ["web", "bucket"])
def test_faults_are_retried_and_never_become_fill(server, kind, request, monkeypatch):
    STORES[kind]()
    run(IN, "local.zarr")
    place = request.getfixturevalue(server)
    url = place.upload(IN) if server == "bucket" else f"{place.url}/{IN}?token={SECRET}"
    failing = getattr(place, "server", place)
    causes = {403: "403 Forbidden", 429: "429 Too Many", 500: "500 Internal", "short": "cut short"}
    for fault, cause in (causes | {"silence": "in time"}).items():
        with monkeypatch.context() as patch:
            patch.setattr("dles_numba._storage.web.SILENCE_SECONDS", 30 if fault in causes else 0.7)
            patch.setitem(RETRIES, "max_retries", 2)
            failing.fail("GET", "/c/0/1/2", fault)
            (failure,) = process("opening", url, "out.zarr").failed.values()
            assert cause in failure
            assert "/c/0/1/2" in failure
            assert not {"\n", "?"} & set(failure)
            assert SECRET not in failure
            assert not Path("out.zarr").exists()
            if fault != 403:
                failing.fail("GET", "/c/0/1/2", fault, times=2)
                run(url, "again.zarr", overwrite=True)
                again, local = map(files_of, ["again.zarr", "local.zarr"])
                assert without_record(again) == without_record(local)


@pytest.mark.parametrize("name", ["labels/zarr.json", "labels/cells/s0/c/1/1", "s1/zarr.json"])
def test_a_part_that_cannot_be_read_is_not_left_out(name, web):
    with_labels("0.5")
    web.fail("GET", name, 403)
    assert "403" in process("opening", f"{web.url}/{IN}", "out.zarr").failed[f"{web.url}/{IN}"]


def test_only_the_needed_parts_of_a_shard_are_asked_for(bucket):
    STORES["shards"]()
    run(bucket.upload(IN), "out.zarr")
    # These shards lie wholly inside the image, so only a block's halo needs a part of one.
    inner = tuple(f"/s0/c/0/2/{column}" for column in range(3))
    ranges = [
        headers["Range"] for _, path, headers in bucket.server.requests if path.endswith(inner)
    ]
    assert any(each and not each.startswith("bytes=-") for each in ranges)


def test_an_input_that_vanishes_is_not_taken_for_empty(bucket):
    STORES["array"]()
    url = bucket.upload(IN)

    def remove(request):
        if "/c/0/1/2" in request.path:
            bucket.boto.delete_object(Bucket=bucket.name, Key=f"{IN}/c/0/1/2")

    bucket.server.fault = remove
    assert "was changed" in process("opening", url, "out.zarr").failed[url]


def test_credentials_from_a_profile_and_none_for_a_public_bucket(bucket, monkeypatch):
    STORES["array"]()
    url = bucket.upload(IN, ACL="public-read")
    for name in ("ACCESS_KEY_ID", "SECRET_ACCESS_KEY", "SESSION_TOKEN"):
        monkeypatch.delenv(f"AWS_{name}")
    monkeypatch.setenv("STORAGE_EMULATOR_HOST", bucket.server.url)
    # moto refuses an anonymous request for a missing key, where S3 would answer 404.
    known = [key.removeprefix(IN) for key in bucket.names()]
    bucket.server.fault = lambda r: (
        None if "?" in r.path or unquote(r.path).endswith(tuple(known)) else 404
    )
    run(url, "public.zarr")
    run(url.replace("s3:", "gs:"), "google.zarr")
    assert not any("Authorization" in headers for _, _, headers in bucket.server.requests)
    assert files_of("public.zarr") == files_of("google.zarr")

    Path("config").write_text(
        f"[profile lab]\nregion = eu-west-1\nendpoint_url = {bucket.server.url}"
    )
    Path("credentials").write_text("[lab]\naws_access_key_id = labs\naws_secret_access_key = dummy")
    monkeypatch.delenv("AWS_ENDPOINT_URL")
    monkeypatch.setenv("AWS_PROFILE", "lab")
    run(url, "private.zarr")
    signature = bucket.server.requests[-1][2]["Authorization"]
    assert "Credential=labs/" in signature
    assert "/eu-west-1/" in signature


def test_info(bucket):
    with_labels("0.5")
    local, remote = (
        json.loads(dles("info", "--json", each).stdout)[0] for each in (IN, bucket.upload(IN))
    )
    assert remote == local | {"path": f"{bucket.url}/{IN}"}


@pytest.mark.parametrize(
    ("source", "target", "cause"),
    [
        ("ftp://me:SECRET@127.0.0.1/a.zarr", "a.zarr", "not ftp://"),
        ("photo.png", "abfs://lab/a.zarr", "not abfs://"),
        ("simplecache::s3://lab/a.zarr", "a.zarr", "must begin with s3://"),
        ("http://me:SECRET@127.0.0.1/a.zarr", "a.zarr", "no user name or password"),
        ("s3://key:a/SECRET@lab/a.zarr", "a.zarr", "no user name or password"),
        ("WEB/photo.png?SECRET", "a.png", "no Zarr store is there"),
        ("BUCKET/nothing.zarr", "a.zarr", "no Zarr store is there"),
        ("photo.png", "WEB/a.zarr?SECRET", "cannot be written"),
        ("photo.png", "BUCKET/a.tif", "only Zarr is written to a URL"),
        ("photo.png", "BUCKET/results/", "only Zarr is written to a URL"),
        ("photo.png", "BUCKET-not/a.zarr", "404"),
        ("photo.png", "s3:/lab/a.zarr", "two slashes"),
    ],
)
def test_refusals(source, target, cause, web, bucket):
    Image.fromarray(PLANES[0]).save("photo.png")
    words = [
        each.replace("WEB", web.url).replace("BUCKET", bucket.url) for each in (source, target)
    ]
    result = dles("opening", words[0], "-o", words[1])
    (line,) = result.stderr.splitlines()
    assert (result.returncode, cause in line, "SECRET" in line) == (1, True, False), line
    assert ([path.name for path in Path().iterdir()], bucket.names()) == (["photo.png"], [])


def test_a_missing_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "obstore", None)
    with pytest.raises(ValueError, match=r"dles-numba\[cloud\]"):
        process("opening", "s3://lab/a.zarr", "a.zarr")
