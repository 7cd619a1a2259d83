"""What lies around a run: other files' sidecars, closed streams, containers, odd names."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import ome_types
import pytest
import rasterio
import tifffile
from PIL import Image
from samples import assert_identical, picture

import dles_numba
from dles_numba._run import memory
from dles_numba.files import process
from dles_numba.files._settings import make_settings

IMAGE = picture("photograph", (20, 30))
WORLD = "2\n0\n0\n-2\n100\n200\n"
pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")


@pytest.fixture(autouse=True)
def in_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def make(*images, **texts):
    """A keyword such as `out_a_prj` stands for the path out/a.prj."""
    paths = {
        Path(name.replace("_", "/", 1).replace("_", ".")): text for name, text in texts.items()
    }
    for path in [*map(Path, images), *paths]:
        path.parent.mkdir(exist_ok=True)
        path.write_text(paths[path]) if path in paths else Image.fromarray(IMAGE).save(path)


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).glob("*")}


def test_resume_replaces_no_sidecar():
    make("in/a.tif", "in/b.tif", in_a_prj="ours", out_a_prj="theirs", out_a_shp="")
    before = contents("out")
    with pytest.raises(FileExistsError, match=r"a\.prj exists"):
        process("closing", "in", "out", resume=True)
    assert contents("out") == before


@pytest.mark.parametrize("other", [{"two_a_prj": "second"}, {}])
def test_two_inputs_that_would_share_a_sidecar(other):
    make("one/a.tif", "two/a.png", one_a_prj="first", **other)
    with pytest.raises(ValueError, match="would share the sidecar"):
        process("closing", ["one", "two"], "out", overwrite=True)
    assert not os.path.exists("out")
    make(two_a_prj="first")
    assert len(process("closing", ["one", "two"], "out").written) == 2
    assert sorted(contents("out")) == ["a.png", "a.prj", "a.tif"]


def test_an_inputs_sidecar_is_never_replaced():
    make("in/a.jpg", "other/a.tif", in_a_prj="first", other_a_prj="second")
    with pytest.raises(ValueError, match=r"a\.prj"):
        process("closing", ["in/a.jpg", "other/a.tif"], "in/", overwrite=True)
    assert sorted(contents("in")) == ["a.jpg", "a.prj"]


def test_an_output_has_exactly_its_own_sidecars():
    make("in/a.tif", "out/a.tif", out_a_tfw=WORLD, out_a_prj="old")
    assert process("closing", "in", "out", overwrite=True).notices == {}
    assert list(contents("out")) == ["a.tif"]

    make(out_a_prj="a shapefile's", out_a_shp="")
    ((notice,),) = process("closing", "in", "out", overwrite=True).notices.values()
    assert "a.prj belongs to another file" in notice
    assert contents("out")["a.prj"] == b"a shapefile's"


def test_resume_adds_missing_sidecars_to_its_own_output_only():
    make("in/a.tif", in_a_tfw=WORLD)
    process("closing", "in", "out")
    before = contents("out")
    os.remove("out/a.tfw")
    other = process("opening", "in", "out", resume=True)
    assert list(contents("out")) == ["a.tif"]
    assert "--overwrite" in other.failed[Path("in/a.tif")]
    assert process("closing", "in", "out", resume=True).written
    assert contents("out") == before


@pytest.mark.posix
@pytest.mark.parametrize("streams", ["2>&-", ">&- 2>&- <&-", "2>&1 | head -1", "2>&1 | true"])
def test_a_batch_finishes_with_nobody_listening(streams):
    make(*(f"in/{n}.png" for n in range(20)), **{f"in_bad{n}_png": "" for n in range(5)})
    command = f"set -o pipefail; '{sys.executable}' -m dles_numba closing in -o out {streams}"
    result = subprocess.run(["bash", "-c", command], capture_output=True, timeout=200)
    assert (result.returncode, result.stderr, len(os.listdir("out"))) == (1, b"", 20)
    assert_identical(np.asarray(Image.open("out/19.png")), dles_numba.closing(IMAGE))


@pytest.mark.parametrize(
    ("own", "limits"),
    [
        ("0::/a/b", {"a/memory.max": "2000", "a/b/memory.max": "max"}),
        ("0::/not/mounted", {"memory.max": "2000"}),
        ("5:cpu:/c\n4:memory:/a", {"memory/a/memory.limit_in_bytes": "2000", "c/memory.max": "9"}),
    ],
)
def test_the_default_memory_follows_the_container(monkeypatch, own, limits):
    for name, text in {"own": own, **limits}.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text + "\n")
    monkeypatch.setattr(memory, "_OWN_GROUPS", Path("own"))
    monkeypatch.setattr(memory, "_GROUPS", Path())
    assert make_settings([("erosion", {})]).max_memory == 1000


@pytest.mark.skipif(sys.platform != "linux", reason="needs names that are no Unicode")
@pytest.mark.parametrize("stem", ["caf\udce9", "a\x01&b"])
@pytest.mark.parametrize("channel", [b"caf\xc3\xa9&#10;", b"caf\xe9", b"a\x01b"])
def test_odd_names_and_texts_in_ome(stem, channel):
    xml = tifffile.OmeXml()
    xml.addimage("uint8", (20, 30), (1, 1, 1, 20, 30, 1), axes="YX", Channel={"Name": "NAME"})
    text = xml.tostring(declaration=True).encode().replace(b"NAME", channel)
    own = text.partition(b'UUID="')[2].partition(b'"')[0]
    reference = b'><UUID FileName="old.ome.tif">' + own + b"</UUID></TiffData>"
    text = text.replace(b'PlaneCount="1"/>', b'PlaneCount="1"' + reference)
    tifffile.imwrite(source := f"{stem}.ome.tif", IMAGE[..., 0], description=text, metadata=None)
    for output in (f"{stem}.zarr", "out/"):
        (written,) = process("closing", source, output).written
    assert b'Name="' + channel in written.read_bytes()
    assert b"old.ome.tif" not in written.read_bytes()
    if b"&" in channel:  # the input was well-formed
        description = tifffile.tiffcomment(written)
        assert ome_types.from_xml(description).images[0].pixels.channels[0].name == "café\n"


def test_latin_1_in_gdals_metadata_and_an_empty_sidecar():
    stale = b'<Item name="STATISTICS_MEAN" sample="0">5</Item>'
    xml = b'<GDALMetadata><Item name="PLACE">Z\xfcrich&#13;</Item>%s</GDALMetadata>'
    for name in "ab":
        tifffile.imwrite(f"{name}.tif", IMAGE, extratags=[(42112, 2, None, xml % stale, True)])
    auxiliary = b'<PAMDataset><Metadata><MDI key="UNIT">\xb5m</MDI></Metadata></PAMDataset>\n'
    Path("a.tif.aux.xml").write_bytes(auxiliary)
    Path("b.tif.aux.xml").touch()
    assert len(process("closing", ["a.tif", "b.tif"], "out").written) == 2
    assert xml % b"" in contents("out")["a.tif"]
    assert contents("out")["a.tif.aux.xml"] == auxiliary
    with rasterio.open("out/b.tif") as raster:
        assert_identical(np.moveaxis(raster.read(), 0, -1), dles_numba.closing(IMAGE))
