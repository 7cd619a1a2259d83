"""What we take for a plain array, Zarr understands in the same way."""

import copy
import json
import subprocess
import sys

import numcodecs
import numpy as np
import pytest
import zarr
from zarr.codecs import BloscCodec, BytesCodec, GzipCodec

from dles_numba.files._stores import arrays, through_zarr
from dles_numba.files._stores.metadata import read_metadata

LAYOUTS = {
    "usual": {"dimension_names": ["y", "x"]},
    "gzip": {"compressors": GzipCodec(), "serializer": BytesCodec(endian="big")},
    "blosc": {"compressors": BloscCodec(), "chunk_key_encoding": {"name": "v2", "separator": "."}},
    "raw": {"compressors": None},
    "format 2": {"zarr_format": 2, "compressors": numcodecs.Blosc()},
    "format 2, raw": {"zarr_format": 2, "order": "F", "compressors": None},
}
VALUES = [None, True, 0, -1, 3, 300, 2**70, 0.1, -0.0, 1e300, "NaN", "0x7fc00001", "", "/", "."]
VALUES += ["big", "F", ">u2", "<u1", "int16", "zstd", "v2", [], [5], [0, 0], {}, {"name": "what"}]


def changed(document):
    """Yield it with each part replaced or left out, and with a further key in each object."""
    is_object = isinstance(document, dict)
    yield document | {"what": 1} if is_object else document * 2
    for key in document if is_object else range(len(document)):
        inner = changed(document[key]) if isinstance(document[key], dict | list) else ()
        for value in (*VALUES, *inner):
            (result := copy.copy(document))[key] = value
            yield result
        (result := copy.copy(document)).pop(key)
        yield result


def facts(array, encoding):
    codecs = [getattr(each, "get_config", lambda each=each: each)() for each in encoding.codecs]
    return array[:4], array.fill.tobytes(), array.file_name((1, 20)), encoding[:2], codecs


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(("dtype", "fill"), [("u1", 0), (">i2", -7), ("f4", np.nan)])
def test_each_change_of_the_metadata(tmp_path, layout, dtype, fill):
    options = {"shape": (30, 40), "chunks": (8, 12), "dtype": dtype, "fill_value": fill}
    zarr.create_array(tmp_path, **options, **LAYOUTS[layout])
    stored = read_metadata(tmp_path)
    assert arrays.described(stored).encoding
    for metadata in (stored, *changed(stored)):
        if ours := arrays._plain(metadata):
            encoding = through_zarr.encoding_of(through_zarr.open_to_read(tmp_path, metadata))
            theirs = facts(through_zarr.description(metadata), encoding)
            assert facts(ours, ours.encoding) == theirs, json.dumps(metadata)


def test_a_plain_store_is_filtered_without_importing_zarr(tmp_path):
    zarr.create_array(tmp_path / "in.zarr", data=np.ones((30, 40), np.uint8))
    code = "import sys; from dles_numba.files import process\n"
    code += "print(len(process('erosion', 'in.zarr', 'out.zarr').written), 'zarr' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path).split() == [
        b"1",
        b"False",
    ]
