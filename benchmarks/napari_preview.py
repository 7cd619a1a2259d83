"""`python -m benchmarks.napari_preview`: from a change in the widget to the drawn preview."""

import statistics
import time
from pathlib import Path
from typing import Any

import click
import napari
from qtpy.QtWidgets import QApplication
from skimage import data

from . import measuring
from .contents import mosaic
from .report import markdown_table


def _wait_for(widget: Any, text: str) -> None:
    while text not in widget.status.text():
        QApplication.processEvents()
        time.sleep(0.002)
    QApplication.processEvents()  # draws it


def _open(image: Any, name: str) -> tuple[Any, Any]:
    viewer = napari.Viewer()
    viewer.window.resize(1280, 760)
    widget = viewer.window.add_plugin_dock_widget("dles-numba")[1]
    viewer.add_image(image, name=name)
    _wait_for(widget, "up to date")
    return viewer, widget


def _take_screenshot(path: Path) -> None:
    viewer, widget = _open(data.astronaut(), "astronaut")
    viewer.scene.camera.center, viewer.scene.camera.zoom = (330, 260), 2
    widget.form.method.setCurrentText("projected")
    widget.compare.setChecked(True)
    _wait_for(widget, "are false")
    viewer.screenshot(str(path), canvas_only=False, flash=False)
    viewer.close()


@click.command()
@click.option("--screenshot", type=Path, help="Draw the manual's picture instead.")
def main(screenshot: Path | None) -> None:
    """Time the preview of a closing of the 2048×2048 mosaic, as the radius changes."""
    if screenshot:
        return _take_screenshot(screenshot)
    (viewer, widget), rows = _open(mosaic(2048), "mosaic"), []
    for method in ("dles", "projected", "reference", "channelwise"):
        widget.form.method.setCurrentText(method)
        rows.append([method])
        for radius in (4, 15):
            seconds = []
            for value in (radius - 1, radius) * 8:
                started = time.perf_counter()
                widget.form.footprint_size.setValue(value)
                _wait_for(widget, "up to date")
                seconds.append(time.perf_counter() - started)
            rows[-1].append(f"{1e3 * statistics.median(seconds[3::2]):.0f} ms")
    viewer.close()
    click.echo(
        f"{measuring.machine()}\n\n{markdown_table(['method', 'disk(4)', 'disk(15)'], rows)}"
    )


if __name__ == "__main__":
    main()
