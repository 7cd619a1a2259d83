"""The plugin in a real viewer. These tests need a display, such as that of `xvfb-run`."""

import shlex
import shutil
import threading
from pathlib import Path

import dask.array
import numpy as np
import pytest
import tifffile
from processes import dles
from samples import assert_identical, picture
from skimage.filters import threshold_otsu

import dles_numba
from dles_numba._table import OPERATORS
from dles_numba._workers import announce_compiling

pytestmark = pytest.mark.napari
RGB = picture("photograph", (60, 80))
RGBA = np.dstack([RGB, np.where(RGB[..., 0] > 120, 255, 0).astype(np.uint8)])
STACK = np.stack([RGB[..., n] * np.uint16(257) for n in (0, 1, 2, 1, 0, 2)])
MASK = (RGB[..., 0] > np.median(RGB[..., 0])) * np.uint8(255)
LABELS = picture("patches", (60, 80))[..., 0] // 85


class User:
    def __init__(self, qtbot, viewer):
        self.qtbot, self.viewer = qtbot, viewer
        self.dock, self.widget = viewer.window.add_plugin_dock_widget("dles-numba")

    def choose(self, **values):
        for name, value in values.items():
            form = self.widget.form
            control = getattr(form, name, None) or form.rows[name]
            assert control.isVisible()
            if name in ("reference", "above", "below"):
                control.setText(value)
                control.editingFinished.emit()
            elif isinstance(value, int | float):
                control.setValue(value)
            else:
                control.setCurrentText(value)
                assert control.currentText() == value

    def reads(self, text):
        def check():
            assert text in self.widget.status.text()
            assert not self.widget._timer.isActive()

        self.qtbot.waitUntil(check, timeout=120_000)

    def sees(self, role="preview", status="up to date"):
        self.reads(status)
        return self.viewer.layers[role]

    def applies(self):
        self.widget.apply.click()
        self.reads("Added")
        return self.viewer.layers.selection.active

    def runs_command(self, image, is_rgb):
        Path("images").mkdir()
        tifffile.imwrite("images/a.tif", image, photometric="rgb" if is_rgb else "minisblack")
        assert dles(*shlex.split(self.widget.command.text.toPlainText())[1:]).returncode == 0
        return tifffile.imread("results/a.tif")

    def looks_at(self, center, pixels_across):
        camera = self.viewer.scene.camera
        camera.center, camera.zoom = center, max(self.viewer.canvas.size) / pixels_across


@pytest.fixture
def user(qtbot, tmp_path, monkeypatch):
    import napari

    monkeypatch.chdir(tmp_path)
    viewer = napari.Viewer()
    yield User(qtbot, viewer)
    viewer.close()


def assert_is_part(layer, source, whole):
    """The layer has the pixels of `whole` at the place where it lies."""
    first = source.world_to_data(layer.data_to_world([0] * layer.ndim))
    assert np.allclose(first, np.rint(first))
    part = tuple(
        slice(round(at), round(at) + n) for at, n in zip(first, layer.data.shape, strict=False)
    )
    assert_identical(layer.data, whole[part])


@pytest.mark.parametrize(
    ("image", "values"),
    [
        (RGB, {"distance": "polar", "footprint": "square"}),
        (RGB, {"operator": "gradient", "kind": "internal", "method": "projected"}),
        (RGB, {"operator": "opening_by_reconstruction", "reference": "200,30,0"}),
        (
            RGBA,
            {"operator": "alternating_filter", "first": "closing", "rounds": 1, "alpha": "shape"},
        ),
        (RGB[..., 0], {"method": "reference", "reference": "90", "footprint": "diamond"}),
        (STACK, {"operator": "white_tophat"}),
        (STACK, {"footprint": "ball", "footprint_size": 1}),
        (np.stack([RGB, RGB[::-1], RGB]), {"operator": "erosion"}),
    ],
)
def test_preview_layer_call_and_command_agree(user, image, values):
    ndim = image.ndim - (image.shape[-1] < 5)
    place = {"scale": [2.0] * ndim, "translate": [10.0] * ndim, "rotate": 20 * (ndim == 2)}
    source = user.viewer.add_image(image, rgb=ndim < image.ndim, **place)
    user.sees()
    user.choose(**values)
    preview = user.sees()
    expected = eval(
        user.widget.python.text.toPlainText(), {"dles_numba": dles_numba, "image": image}
    )
    assert not np.array_equal(expected, image)
    assert preview.data.shape[ndim - 2 :] == image.shape[ndim - 2 :]
    assert_is_part(preview, source, expected)
    assert list(user.viewer.layers.selection) == [source]

    applied = user.applies()
    assert_identical(applied.data, expected)
    assert np.allclose(applied.data_to_world([7] * ndim), source.data_to_world([7] * ndim))
    # It would show through a result that has alpha.
    assert (list(user.viewer.layers), source.visible) == ([source, applied], image is not RGBA)
    assert_identical(user.runs_command(image, source.rgb), expected)


@pytest.mark.parametrize("is_lazy", [False, True])
@pytest.mark.parametrize(
    ("kind", "values", "expected"),
    [
        (
            "labels",
            {"operator": "dilation"},
            lambda: dles_numba.dilation(LABELS, dles_numba.disk(4), method="labels"),
        ),
        ("labels", {"operator": "fill_holes"}, lambda: dles_numba.fill_holes(LABELS)),
        ("labels", {"operator": "label"}, lambda: dles_numba.label(LABELS).astype("u4")),
        (
            "mask",
            {"operator": "label", "connectivity": 1},
            lambda: dles_numba.label(MASK, connectivity=1).astype("u4"),
        ),
        (
            "mask",
            {"operator": "remove_small_objects", "max size": 9},
            lambda: dles_numba.remove_small_objects(MASK > 0, max_size=9) * np.uint8(255),
        ),
        (
            "color",
            {"operator": "threshold"},
            lambda: (RGB.max(-1) > threshold_otsu(RGB.max(-1))) * np.uint8(255),
        ),
        (
            "color",
            {"operator": "threshold", "above": "99"},
            lambda: (RGB > 99).any(-1) * np.uint8(255),
        ),
        (
            "color",
            {"operator": "flatten_background"},
            lambda: dles_numba.flatten_background(RGB, dles_numba.disk(4)),
        ),
    ],
)
def test_masks_and_labels(user, kind, values, expected, is_lazy):
    image = {"labels": LABELS, "mask": MASK, "color": RGB}[kind]
    data = dask.array.from_array(image, 32) if is_lazy else image
    source = (user.viewer.add_labels if kind == "labels" else user.viewer.add_image)(data)
    user.sees()
    user.choose(**values)
    preview, expected = user.sees(), expected()
    assert_is_part(preview, source, expected)
    applied = user.applies()
    assert_identical(np.asarray(applied.data), expected)
    gives_labels = kind == "labels" or values["operator"] == "label"
    assert type(applied).__name__ == type(preview).__name__ == ["Image", "Labels"][gives_labels]
    if not is_lazy:
        assert_identical(user.runs_command(image, kind == "color"), expected)
        shutil.rmtree("results")
        result = eval(
            user.widget.python.text.toPlainText(), {"dles_numba": dles_numba, "image": image}
        )
        is_array = isinstance(result, np.ndarray)
        assert_identical(result if is_array else tifffile.imread(*result.written), expected)


def test_every_operator_is_offered_for_a_gray_image(user):
    user.viewer.add_image(MASK)
    user.sees()
    for name in (name for name in OPERATORS if name != "unmix"):
        user.choose(operator=name)
        assert user.sees().data.shape == MASK.shape


def test_a_stain_and_a_range(user):
    user.viewer.add_image(RGB)
    user.sees()
    user.choose(operator="unmix", stain="dab")
    assert_identical(user.sees().data, dles_numba.unmix(RGB, stain="dab"))
    user.choose(operator="threshold", above="", below="90")
    assert_identical(user.sees().data, dles_numba.threshold(RGB, below=90))


def test_split_follows_the_layers_scale(user):
    user.viewer.add_image(MASK, scale=(3, 1))
    user.sees()
    user.choose(operator="split")
    expected = dles_numba.steps.split(MASK, spacing=(3, 1))
    assert (expected != dles_numba.steps.split(MASK)).any()
    assert_identical((layer := user.applies()).data, expected)
    assert type(layer).__name__ == "Labels"
    assert_identical(user.runs_command(MASK, False), expected)


def test_a_mask_of_labels_is_an_image(user):
    source = user.viewer.add_labels(LABELS)
    user.sees()
    user.choose(operator="threshold", above="1")
    assert_identical(user.sees().data, (LABELS > 1) * np.uint8(255))
    user.qtbot.wait(300)
    user.widget.preview.setChecked(False)
    user.qtbot.wait(300)
    assert (list(user.viewer.layers), source.visible) == ([source], True)


def test_a_radius_in_the_layers_units(user):
    user.viewer.add_image(STACK, scale=(2, 0.5, 0.5), units="um")
    user.sees()
    user.choose(footprint="ball", unit="µm", footprint_size=1.5)
    expected = dles_numba.closing(STACK, dles_numba.disk(3), channel_axis=None)
    assert_identical(user.applies().data, expected)
    assert "ball:1.5um --pixel-size 2,0.5,0.5um" in user.widget.command.text.toPlainText()
    assert_identical(user.runs_command(STACK, False), expected)


def test_apply_waits_for_the_last_and_can_be_canceled(user, monkeypatch):
    from dles_numba._napari import widget as widget_module

    may_go, whole, widget = threading.Event(), widget_module.whole, user.widget
    monkeypatch.setattr(widget_module, "whole", lambda *a: may_go.wait(60) and whole(*a))
    user.viewer.add_image(RGB)
    user.sees()
    widget.apply.click()
    user.choose(footprint_size=2)
    assert (widget.apply.isEnabled(), widget.progress.isVisible()) == (False, True)
    widget.cancel.click()
    may_go.set()
    assert (widget.apply.isEnabled(), widget.progress.isVisible()) == (True, False)
    assert_identical(user.applies().data, dles_numba.closing(RGB, dles_numba.disk(2)))
    assert len(user.viewer.layers) == 2


def test_the_preview_keeps_its_place_and_contrast_and_the_status_is_true(user):
    source = user.viewer.add_image(STACK[0], blending="additive")
    overlay = user.viewer.add_labels(LABELS)
    preview = user.sees()
    assert list(user.viewer.layers) == [source, preview, overlay]
    preview.contrast_limits = (10, 9000)
    user.choose(footprint_size=2)
    assert list(user.sees().contrast_limits) == [10, 9000]
    user.viewer.add_image(RGB, name="newer")
    user.reads("newer lies above")
    user.viewer.layers.remove("newer")
    user.sees()
    user.viewer.layers.remove(preview)
    user.reads("was deleted")
    assert source.visible
    user.choose(method="reference", reference="white")
    user.sees()
    assert "mhyab is" in user.widget.form.distance.toolTip()
    applied = user.applies()
    assert (applied.blending, source.visible) == ("additive", False)
    assert list(user.viewer.layers) == [source, applied, overlay]


def test_only_the_options_that_apply_are_shown(user):
    user.reads("Open an image")
    user.viewer.add_image(RGB)
    user.sees()
    form = user.widget.form
    for method, shown in {
        "dles": [form.distance],
        "reference": [form.reference],
        "les": [],
    }.items():
        user.choose(method=method)
        controls = form.distance, form.reference, form.alpha, form.rows["kind"], form.rows["rounds"]
        assert [each for each in controls if each.isVisible()] == shown


def test_the_preview_follows_the_plane_the_axes_and_the_data(user):
    source = user.viewer.add_image(STACK)
    user.viewer.dims.current_step = (4, 0, 0)
    expected = dles_numba.closing(STACK, dles_numba.disk(4), channel_axis=None)
    assert user.sees().translate[0] == 4
    assert_is_part(user.sees(), source, expected)
    user.viewer.dims.order = (1, 0, 2)
    assert user.sees().data.shape == (6, 1, 80)
    assert_is_part(user.sees(), source, expected)
    source.data, source.name = STACK // 2, "renamed"
    assert_is_part(user.sees(), source, expected // 2)
    user.choose(footprint_size=1)
    source.data = STACK[0]  # while the last preview is under way
    assert_identical(user.sees().data, dles_numba.closing(STACK[0], dles_numba.disk(1)))


@pytest.mark.parametrize("is_multiscale", [False, True])
def test_a_huge_lazy_layer(user, is_multiscale):
    reads, tile = [], np.tile(RGB, (10, 8, 1))[:512, :512]

    def read(block_id=None):
        reads.append(threading.current_thread())
        return tile

    def level(count):
        return dask.array.map_blocks(read, chunks=((512,) * count,) * 2 + (3,), meta=tile[:0])

    data = [level(64), level(2)] if is_multiscale else level(6)
    source = user.viewer.add_image(data, rgb=True, contrast_limits=(0, 255))
    user.reads("Zoom in")
    user.looks_at((1024, 1000), 200)
    preview = user.sees()
    assert 100 < max(preview.data.shape) < 210
    expected = dles_numba.closing(np.tile(tile, (3, 3, 1)), dles_numba.disk(4))
    assert_is_part(preview, source, expected)
    assert len(reads) < 200
    assert set(reads) - {threading.main_thread()}
    applied = user.applies()
    result = applied.data[0] if is_multiscale else applied.data
    assert isinstance(result, dask.array.Array)
    assert_identical(result[900:1100, 900:1100].compute(), expected[900:1100, 900:1100])
    assert len(reads) < 500


def test_the_per_channel_result_lies_beside_it_with_false_colors_outlined(user):
    image = np.zeros((60, 120, 3), np.uint8)
    image[:, :20], image[:, 20:] = (255, 0, 0), (0, 255, 0)
    user.viewer.add_image(image)
    user.sees()
    user.looks_at((30, 60), 1000)
    user.choose(operator="dilation", footprint="square", footprint_size=3)
    user.widget.compare.setChecked(True)
    marks = user.sees("false colors", "are false")
    own, beside = user.viewer.layers["preview"], user.viewer.layers["per channel"]
    assert beside.translate[1] == marks.translate[1] == own.data.shape[1]
    assert beside.data[0, 19:21].tolist() == [[255, 255, 0]] * 2
    assert np.flatnonzero(marks.data[..., 3].any(0)).tolist() == [18, 21]
    user.widget.compare.setChecked(False)
    user.sees()
    assert len(user.viewer.layers) == 2


def test_picking_the_reference_with_the_mouse(user):
    from qtpy.QtCore import Qt
    from qtpy.QtWidgets import QApplication, QWidget

    image = RGB.copy()
    image[25:35, 35:45] = (1, 2, 3)
    user.viewer.add_image(image, scale=(3, 3))
    user.sees()
    user.choose(method="reference")
    user.widget.form.pick.click()
    children = user.widget.window().findChildren(QWidget)
    canvas = next(each for each in children if type(each).__name__.startswith("CanvasBackend"))
    user.qtbot.mouseClick(canvas, Qt.MouseButton.LeftButton)
    assert_identical(
        user.sees().data,
        dles_numba.closing(image, dles_numba.disk(4), method="reference", reference=(1, 2, 3)),
    )
    user.widget.command.button.click()
    assert QApplication.clipboard().text().endswith("--method reference --reference 1,2,3")


def test_bad_choices_give_a_message(user):
    user.viewer.add_image(RGB)
    user.sees()
    for values, message in [
        ({"footprint": "ball"}, "needs a stack"),
        ({"footprint": "disk", "method": "reference", "reference": "red"}, "neither a number"),
        ({"reference": "1,2,300"}, "does not fit"),
    ]:
        user.choose(**values)
        user.reads(message)
        assert len(user.viewer.layers) == 1
    user.widget.status.clear()
    user.widget.apply.click()
    user.reads("does not fit")


def test_stale_results_are_dropped_and_compiling_is_shown(user, monkeypatch):
    from dles_numba._napari import widget as widget_module

    may_go, preview, shown = threading.Event(), widget_module.preview, []

    def slow(choice, *arguments):
        if choice.size == 5:
            announce_compiling.get()()
            may_go.wait(60)
        return preview(choice, *arguments)

    monkeypatch.setattr(widget_module, "preview", slow)
    user.viewer.add_image(RGB)
    user.sees().events.data.connect(lambda event: shown.append(event.value))
    user.choose(footprint_size=5)
    user.reads("Compiling")
    user.choose(footprint_size=6)
    user.choose(footprint_size=2)
    user.reads("Compiling")
    may_go.set()
    user.sees()
    (only,) = shown
    assert_identical(only, dles_numba.closing(RGB, dles_numba.disk(2)))


def test_a_closed_widget_leaves_nothing_behind(user):
    source = user.viewer.add_image(RGBA)
    user.sees()
    assert not source.visible
    user.viewer.window.remove_dock_widget(user.dock)
    user.looks_at((9, 9), 30)
    user.qtbot.wait(200)
    assert (list(user.viewer.layers), source.visible) == ([source], True)
