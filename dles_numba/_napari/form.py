"""The controls for a choice. Each is shown only where it applies."""

from typing import Any

from qtpy.QtCore import Signal
from qtpy.QtWidgets import (
    QComboBox,
    QFormLayout,
    QHBoxLayout,
    QLineEdit,
    QPushButton,
    QSpinBox,
    QWidget,
)

from .._errors import RefusedValueError
from .._options import (
    ALPHAS,
    DISTANCES,
    FIRST_FILTERS,
    GRADIENT_KINDS,
    OPERATORS,
    ORDERS,
    not_offered,
    parse_numbers,
)
from .choice import FOOTPRINTS, OFFERED_OPERATORS, Choice
from .layers import has_alpha

_METHODS = {
    "dles": "The window's own color that is nearest to its supremum",
    "projected": "The window's own color that is nearest to the per-channel result; the smoothest",
    "reference": "Colors are ordered by their distance to one that you choose",
    "channelwise": "Each channel on its own, which makes false colors",
    "les": "The supremum itself, which makes false colors",
    "gray": "The usual order of gray levels",
}


def _box(items: Any) -> QComboBox:
    box = QComboBox()
    box.addItems(list(items))
    return box


def _number(value: int, most: int) -> QSpinBox:
    box = QSpinBox()
    box.setRange(1, most)
    box.setValue(value)
    return box


class Form(QWidget):
    changed = Signal()

    def __init__(self) -> None:
        super().__init__()
        self.layer, self.method = QComboBox(), QComboBox()
        self.layer.setSizeAdjustPolicy(
            QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon
        )
        self.operator, self.footprint = _box(OFFERED_OPERATORS), _box(FOOTPRINTS)
        self.operator.setCurrentText("closing")
        self.footprint_size, self.rounds = _number(4, 500), _number(2, 20)
        self.kind, self.first = _box(GRADIENT_KINDS), _box(FIRST_FILTERS)
        self.distance, self.alpha = _box(DISTANCES), _box(ALPHAS)
        self.reference, self.pick = QLineEdit(), QPushButton("Pick")
        self.reference.setPlaceholderText("white")
        self.reference.setToolTip("R,G,B, #rrggbb or a gray level")
        self.pick.setCheckable(True)
        self.pick.setToolTip("Then click a pixel of the image")
        line = QHBoxLayout(reference := QWidget())
        line.setContentsMargins(0, 0, 0, 0)
        line.addWidget(self.reference)
        line.addWidget(self.pick)

        self._rows: dict[str, Any] = {
            "layer": self.layer,
            "operator": self.operator,
            "kind": self.kind,
            "rounds": self.rounds,
            "first": self.first,
            "footprint": self.footprint,
            "radius": self.footprint_size,
            "method": self.method,
            "distance": self.distance,
            "reference": reference,
            "alpha": self.alpha,
        }
        self._layout: Any = QFormLayout(self)
        self._layout.setContentsMargins(0, 0, 0, 0)
        for name, control in self._rows.items():
            self._layout.addRow(name.capitalize(), control)
            if isinstance(control, QComboBox):
                control.currentIndexChanged.connect(self.changed)
            elif isinstance(control, QSpinBox):
                control.valueChanged.connect(self.changed)
        self.reference.editingFinished.connect(self.changed)
        self.fit_to(None)

    @staticmethod
    def offer(box: QComboBox, items: list[str], chosen: str | None = None) -> None:
        """Change the items without a signal, and keep the chosen one if it stays."""
        if items != [box.itemText(index) for index in range(box.count())]:
            chosen, was_blocked = chosen or box.currentText(), box.blockSignals(True)
            box.clear()
            box.addItems(items)
            box.setCurrentText(chosen)
            box.blockSignals(was_blocked)

    def fit_to(self, layer: Any) -> None:
        """Offer only what the layer, the operator and the method take."""
        operator = self.operator.currentText()
        colors = ORDERS if "distance" in not_offered(operator) else list(_METHODS)[:-1]
        self.offer(
            self.method, list(colors) if layer is None or layer.rgb else ["gray", "reference"]
        )
        method = self.method.currentText()
        self.method.setToolTip(_METHODS[method])
        self.operator.setToolTip(OPERATORS[operator])
        self._applies = {
            "kind": operator == "gradient",
            "rounds": operator == "alternating_filter",
            "first": operator == "alternating_filter",
            "distance": method == "dles",
            "reference": method == "reference",
            "alpha": layer is not None and has_alpha(layer),
        }
        for name, applies in self._applies.items():
            self._rows[name].setVisible(applies)
            self._layout.labelForField(self._rows[name]).setVisible(applies)
        is_square = self.footprint.currentText() == "square"
        self._layout.labelForField(self.footprint_size).setText("Side" if is_square else "Radius")

    def choice(self, layer: Any) -> Choice:
        """Raise if the choice does not fit the layer."""
        options: dict[str, Any] = {}
        for name in ("kind", "first", "method", "distance", "alpha"):
            if (
                self._applies.get(name, True) and self._rows[name].currentIndex()
            ):  # the first is the default
                options[name] = self._rows[name].currentText()
        if self._applies["rounds"]:
            options["size"] = self.rounds.value()
        if self._applies["reference"] and (text := self.reference.text().strip()):
            options["reference"] = parse_numbers(text)
        if (shape := self.footprint.currentText()) == "ball" and layer.ndim < 3:
            raise RefusedValueError("a ball needs a stack of planes; choose a disk")
        is_gray_stack = not layer.rgb and layer.ndim > 2
        choice = Choice(
            self.operator.currentText(), shape, self.footprint_size.value(), options, is_gray_stack
        )
        choice.settings()
        return choice
