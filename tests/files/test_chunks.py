"""Our direct way to a chunk and Zarr's own agree."""

from unittest import mock

import numcodecs
import numpy as np
import pytest
import zarr
from samples import assert_identical, photograph, picture
from zarr.codecs import BloscCodec, BytesCodec, Crc32cCodec, GzipCodec, TransposeCodec, ZstdCodec

import dles_numba
from dles_numba._jit.threads import limited_threads
from dles_numba._storage.disk import Disk
from dles_numba.files import process

LAYOUTS = {
    "zstd": {"compressors": ZstdCodec(level=5, checksum=True)},
    "gzip, big-endian": {"compressors": GzipCodec(), "serializer": BytesCodec(endian="big")},
    "blosc": {"compressors": BloscCodec(cname="lz4", shuffle="bitshuffle")},
    "raw": {"compressors": None, "chunk_key_encoding": {"name": "v2", "separator": "."}},
    "checksum": {"compressors": [BloscCodec(), Crc32cCodec()]},
    "transposed": {"filters": TransposeCodec(order=(1, 0))},
    "format 2": {"zarr_format": 2, "order": "F", "compressors": numcodecs.Blosc()},
    "format 2, filtered": {
        "zarr_format": 2,
        "filters": [numcodecs.Shuffle(2)],
        "compressors": numcodecs.Zlib(),
    },
    "format 2, raw": {"zarr_format": 2, "order": "F", "compressors": None},
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(("dtype", "fill"), [(">u2", 7), ("f4", np.nan), ("f8", 0.0)])
def test_codecs_and_empty_chunks(tmp_path, layout, dtype, fill):
    image = picture("noise", (30, 40))[..., 0].astype(dtype)
    image[:20, :20], image[20:, 30:] = fill, -0.0
    source, target = tmp_path / "in.zarr", tmp_path / "out.zarr"
    zarr.create_array(source, data=image, chunks=(8, 12), fill_value=fill, **LAYOUTS[layout])
    image = zarr.open_array(source)[...]
    assert process("erosion", source, target).written
    result, expected = zarr.open_array(target), dles_numba.erosion(image)
    assert_identical(result[...], expected)
    assert_identical(np.signbit(result[...][expected == 0]), np.signbit(expected[expected == 0]))
    assert 0 < result.nchunks_initialized < result.nchunks


@pytest.mark.parametrize("mode", ["reflect", "wrap"])
def test_a_task_hands_the_chunks_of_its_halo_on(tmp_path, monkeypatch, mode):
    image = picture("noise", (2000, 2040))[..., 0]
    image[:1024, 1024:] = 0  # a chunk with no file
    source, target = tmp_path / "in.zarr", tmp_path / "out.zarr"
    zarr.create_array(source, data=image, chunks=(1024, 1024), compressors=None)
    monkeypatch.setattr(
        Disk, "read", read := mock.create_autospec(Disk.read, side_effect=Disk.read)
    )
    with limited_threads(2):  # with many, tasks would run side by side
        assert process("closing", source, target, "disk:3", mode=mode).written
    expected = dles_numba.closing(image, dles_numba.disk(3), mode=mode)
    assert_identical(zarr.open_array(target)[...], expected)
    chunks = [call.args[0] for call in read.call_args_list if call.args[0].name.isdigit()]
    assert len(chunks) == 4


def test_zstd_frames_that_do_not_state_their_size(tmp_path):
    source, target = tmp_path / "in.zarr", tmp_path / "out.zarr"
    zarr.create_array(source, data=np.ones((4, 2**17), np.uint8), chunks=(4, 2**17))
    # A block that repeats one byte for each row, as a streaming encoder can write them.
    blocks = [(2**17 << 3 | 2 | (n == 3)).to_bytes(3, "little") + bytes([n]) for n in range(4)]
    (source / "c/0/0").write_bytes(bytes.fromhex("28b52ffd0058") + b"".join(blocks))
    assert process("erosion", source, target, [[1]]).written
    assert (range(4) == zarr.open_array(target)[...].T).all()


def test_pickled_chunks_are_refused(tmp_path):
    source = tmp_path / "in.zarr"
    zarr.create_array(source, shape=(4, 4), dtype="u1", zarr_format=2, compressors=numcodecs.Zlib())
    (source / ".zarray").write_text(
        (source / ".zarray")
        .read_text()
        .replace('"zlib"', '"pickle"')
        .replace('"level"', '"protocol"')
    )
    assert list(process("erosion", source, tmp_path / "out.zarr").failed) == [source]


@pytest.mark.parametrize("content", ["photograph", "noise", "palette"])
def test_the_choice_of_a_zstd_level_costs_little_space(tmp_path, content):
    image = photograph() if content == "photograph" else picture(content, (512, 512))
    closed = dles_numba.closing(np.tile(image, (2, 2, 1)), dles_numba.disk(4))
    source, target = tmp_path / "in.zarr", tmp_path / "out.zarr"
    stored = zarr.create_array(source, data=closed, chunks=(128, 128, 3))
    assert process("erosion", source, target, [[1]]).written
    assert_identical(zarr.open_array(target)[...], closed)
    assert zarr.open_array(target).nbytes_stored() <= 1.1 * stored.nbytes_stored()
