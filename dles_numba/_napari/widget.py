"""The widget: a form, a live preview, and the result as a layer, a call and a command."""

import contextlib
import functools
import threading
from collections.abc import Callable, Iterable
from typing import Any

import napari
from qtpy.QtCore import QObject, QTimer, Signal
from qtpy.QtWidgets import (
    QApplication,
    QCheckBox,
    QHBoxLayout,
    QLabel,
    QPlainTextEdit,
    QProgressBar,
    QPushButton,
    QVBoxLayout,
    QWidget,
)

from .._errors import RefusalError, RefusedTypeError
from .._workers import Stop, Stopped, announce_compiling, stoppable
from .choice import Choice, Picture, preview, whole
from .form import Form
from .layers import (
    PreviewLayers,
    View,
    add_above,
    is_preview,
    is_rgb,
    levels_of,
    looks,
    pixel_at,
    placing,
    shows_through,
    view_of,
)


def describe(error: Exception) -> str:
    if isinstance(error, MemoryError):
        return "there is not enough memory"
    return str(error) if isinstance(error, RefusalError) else f"{type(error).__name__}: {error}"


class Background(QObject):
    """Runs one job at a time. Signals come on the interface's thread, and none for a stale job."""

    yielded, compiling, failed, finished = Signal(object), Signal(), Signal(str), Signal()
    _happened = Signal(object, str, tuple)

    def __init__(self) -> None:
        super().__init__()
        self._stop, self._turn = Stop(), threading.Lock()
        self.is_compiling = False
        """A compilation cannot be stopped, so a new job may have to wait for that of the last."""
        self._happened.connect(self._pass_on)

    def _pass_on(self, stop: Stop, signal: str, arguments: tuple[Any, ...]) -> None:
        if not stop.is_set:
            getattr(self, signal).emit(*arguments)

    def cancel(self) -> None:
        self._stop.set()

    def start(self, job: Callable[[], Iterable[Any]]) -> None:
        """Stop the job before it, also in the middle of a kernel."""
        self.cancel()
        self._stop = Stop()
        threading.Thread(target=self._run, args=(job, self._stop)).start()

    def _run(self, job: Callable[[], Iterable[Any]], stop: Stop) -> None:
        def tell(signal: str, *arguments: Any) -> None:
            stop.check()
            self._happened.emit(stop, signal, arguments)

        def announce() -> None:
            self.is_compiling = True
            tell("compiling")

        announce_compiling.set(announce)
        with self._turn, stoppable(stop, sets_on_error=False), contextlib.suppress(Stopped):
            stop.check()
            try:
                for result in job():
                    tell("yielded", result)
                tell("finished")
            except Exception as error:
                tell("failed", describe(error))
            finally:
                self.is_compiling = False


_SETTLING_MILLISECONDS = 60  # after the view has moved
_FOLLOWED = (
    *("data", "paint", "scale", "units", "translate", "rotate", "affine"),
    *("contrast_limits", "gamma", "colormap"),
)
_UP_TO_DATE = "the preview is up to date"
_COMPILING = "Compiling for this kind of image. That takes some seconds, and only once."


class _Copyable(QWidget):
    def __init__(self, title: str) -> None:
        super().__init__()
        self.text, self.button = QPlainTextEdit(), QPushButton("Copy")
        self.text.setReadOnly(True)
        self.text.setFixedHeight(4 * self.text.fontMetrics().lineSpacing())
        self.button.clicked.connect(self._copy)
        column, heading = QVBoxLayout(self), QHBoxLayout()
        column.setContentsMargins(0, 0, 0, 0)
        heading.addWidget(QLabel(title), 1)
        heading.addWidget(self.button)
        column.addLayout(heading)
        column.addWidget(self.text)

    def _copy(self) -> None:
        if clipboard := QApplication.clipboard():
            clipboard.setText(self.text.toPlainText())


class MorphologyWidget(QWidget):
    def __init__(self, napari_viewer: "napari.Viewer") -> None:
        super().__init__()
        self._viewer, self._previews = napari_viewer, PreviewLayers(napari_viewer)
        self._source: Any = None
        self._shown: tuple[Choice, View, bool] | None = None
        self._is_watching = self._is_applying = self._is_refused = False
        self._said_of_preview = ""

        self.form, self.status, self.apply = Form(), QLabel(), QPushButton("Apply")
        self.preview, self.compare = QCheckBox("Preview"), QCheckBox("Per channel beside it")
        self.python, self.command = _Copyable("In Python"), _Copyable("For a batch")
        self.progress, self.cancel = QProgressBar(), QPushButton("Cancel")
        self.progress.setRange(0, 0)
        self.preview.setChecked(True)
        self.compare.setToolTip(
            "The left half of the view, and then the same with each channel on its own"
        )
        self.status.setWordWrap(True)
        self.status.setMinimumHeight(3 * self.status.fontMetrics().lineSpacing())
        column = QVBoxLayout(self)
        for each in (
            self.form,
            self.preview,
            self.compare,
            self.status,
            self.apply,
            self.progress,
            self.cancel,
            self.python,
            self.command,
        ):
            column.addWidget(each)
        column.addStretch()

        self._timer = QTimer(self)
        self._timer.setSingleShot(True)
        self._timer.timeout.connect(self._refresh)
        for signal in (self.form.changed, self.preview.toggled, self.compare.toggled):
            signal.connect(self._refresh)
        self.apply.clicked.connect(self._apply)
        self._previewing, self._applying = Background(), Background()
        for background in (self._previewing, self._applying):
            background.compiling.connect(self._say_compiling)
        self._previewing.yielded.connect(self._show)
        self._previewing.failed.connect(self._refuse)
        self._applying.yielded.connect(self._add)
        self._applying.failed.connect(self._end_applying)
        self.cancel.clicked.connect(lambda: self._end_applying("canceled"))
        self._set_applying(False)

    def _say(self, text: str) -> None:
        self.status.setText(text[:1].upper() + text[1:])

    def _say_compiling(self) -> None:
        self._say(_COMPILING)

    def _refuse(self, text: str) -> None:
        self._previewing.cancel()
        self._previews.remove()
        self._said_of_preview = ""
        self._say(text)

    def _viewer_events(self) -> list[Any]:
        layers = self._viewer.layers.events
        dims = self._viewer.dims.events
        camera = self._viewer.scene.camera.events
        of_layers = [layers.inserted, layers.removed, layers.renamed, layers.reordered]
        return [
            *of_layers,
            dims.point,
            dims.order,
            dims.ndisplay,
            camera.center,
            camera.zoom,
            self._viewer.canvas.events.size,
        ]

    def showEvent(self, event: Any) -> None:
        if not self._is_watching:
            self._is_watching = True
            for each in self._viewer_events():
                each.connect(self._refresh_soon)
            self._viewer.mouse_drag_callbacks.append(self._pick)
            self._refresh_soon()

    def hideEvent(self, event: Any) -> None:
        """A closed widget leaves nothing behind. A minimized window keeps its preview."""
        if self._is_watching and not event.spontaneous():
            self._is_watching = False
            for each in self._viewer_events():
                each.disconnect(self._refresh_soon)
            self._viewer.mouse_drag_callbacks.remove(self._pick)
            self._timer.stop()
            self._end_applying("")
            self._follow(None)

    def _refresh_soon(self) -> None:
        self._timer.start(_SETTLING_MILLISECONDS)

    def _source_changed(self) -> None:
        self._previewing.cancel()
        self._shown = None
        self._refresh_soon()

    def _follow(self, layer: Any) -> None:
        """Make this the layer whose changes the preview follows."""
        for name in _FOLLOWED:
            if self._source is not None and hasattr(self._source.events, name):
                getattr(self._source.events, name).disconnect(self._source_changed)
            if layer is not None and hasattr(layer.events, name):
                getattr(layer.events, name).connect(self._source_changed)
        self._source, self._shown = layer, None
        self._refuse("")

    def _chosen_layer(self) -> Any:
        layers = self._viewer.layers
        images = [
            each
            for each in layers
            if isinstance(each, napari.layers.Image | napari.layers.Labels) and not is_preview(each)
        ]
        names = [each.name for each in images]
        is_renamed = self.form.layer.currentText() not in names and self._source in images
        self.form.offer(self.form.layer, names, self._source.name if is_renamed else None)
        return layers[self.form.layer.currentText()] if names else None

    def _choice(self) -> Choice | None:
        """Return what is chosen, and show its call and command. If it is bad, say why."""
        choice = None
        try:
            if self._source is None:
                self._refuse("open an image first")
            else:
                choice = self.form.choice(self._source)
        except (ValueError, RefusedTypeError) as error:
            self._refuse(describe(error))
        self._is_refused = choice is None
        self.apply.setEnabled(choice is not None and not self._is_applying)
        self.python.text.setPlainText(choice.as_python() if choice else "")
        self.command.text.setPlainText(choice.as_command() if choice else "")
        return choice

    def _refresh(self) -> None:
        if not self._is_watching:
            return
        if (layer := self._chosen_layer()) != self._source:
            self._follow(layer)
        self.form.fit_to(layer)
        has_methods = is_rgb(layer) and self.form.method.isVisibleTo(self.form)
        self.compare.setEnabled(has_methods and self.preview.isChecked())
        compares, before = self.compare.isEnabled() and self.compare.isChecked(), self._shown
        self._shown, was_refused = None, self._is_refused
        if not (choice := self._choice()):
            return
        if not self.preview.isChecked():  # what Apply has said stays
            return self._refuse("" if before or was_refused else self.status.text())
        try:
            view = view_of(self._viewer, layer, compares)
        except ValueError as error:
            return self._refuse(describe(error))
        self._shown = choice, view, compares
        if self._shown == before and self._said_of_preview:
            self._say(self._previews.why_unseen() or self._said_of_preview)
        elif self._shown != before:
            self._said_of_preview = ""
            self._say(_COMPILING if self._previewing.is_compiling else "filtering…")
            self._previewing.start(
                functools.partial(preview, choice, levels_of(layer)[0], view.part, compares)
            )

    def _show(self, picture: Picture) -> None:
        assert self._shown is not None
        choice, view, compares = self._shown
        if picture.role == "preview":  # the others are stale until theirs come
            self._previews.remove("false colors")
            if not compares:
                self._previews.remove("per channel")
        self._previews.show(picture, self._source, view, choice)
        self._said_of_preview = f"Right: per channel. {picture.note}" if compares else _UP_TO_DATE
        self._say(self._previews.why_unseen() or self._said_of_preview)

    def _pick(self, viewer: Any, event: Any) -> None:
        if self.form.pick.isChecked() and self._source is not None:
            if (pixel := pixel_at(self._source, event.position)) is None:
                return self._say("click inside the image")
            self.form.pick.setChecked(False)
            self.form.reference.setText(",".join(map(str, pixel)))
            self._refresh()

    def _set_applying(self, is_applying: bool) -> None:
        """The button waits, so that no result is discarded for the next."""
        self._is_applying = is_applying
        self.apply.setEnabled(not (is_applying or self._is_refused))
        self.progress.setVisible(is_applying)
        self.cancel.setVisible(is_applying)

    def _end_applying(self, text: str) -> None:
        self._applying.cancel()
        self._set_applying(False)
        self._say(text)

    def _apply(self) -> None:
        if choice := self._choice():
            source = self._source
            details = placing(source) | looks(source, choice)
            details |= {"name": f"{source.name} {choice.operator}", "multiscale": source.multiscale}
            work = functools.partial(whole, choice, levels_of(source), source.ndim)
            self._say("applying…")
            self._set_applying(True)
            self._applying.start(lambda: [(work(), details, source, choice)])

    def _add(self, result: tuple[list[Any], dict[str, Any], Any, Choice]) -> None:
        levels, details, source, choice = result
        self.preview.setChecked(False)
        data = levels if details["multiscale"] else levels[0]
        layer = add_above(self._viewer, source, data, details)
        if shows_through(source, choice):  # as under the preview
            source.visible = False
        caveat = " Only its full resolution is exact." if layer.multiscale else ""
        self._end_applying(f"added {layer.name}.{caveat}")
