"""The controls for a choice. Each is shown only where it applies."""

from typing import Any

import numpy as np
from qtpy.QtCore import Signal
from qtpy.QtWidgets import (
    QCheckBox,
    QComboBox,
    QDoubleSpinBox,
    QFormLayout,
    QHBoxLayout,
    QLineEdit,
    QPushButton,
    QSpinBox,
    QWidget,
)

from .._errors import RefusedValueError
from .._options import ALPHA, DISTANCE, Kind, Parameter, parse_numbers
from .._parameters import ABOVE, SPLIT_SPACING
from .._table import OPERATORS, Operator, Takes
from .choice import FOOTPRINTS, Choice
from .layers import PIXELS, described, has_alpha, is_labels, is_rgb, units_of

_MOST_COUNTS = {"size": 20, "connectivity": 3}
_DEFAULT = "default"
_FIRST_VALUE = 10  # for a number that has no default
_METHODS = {
    "dles": "The window's own color that is nearest to its supremum",
    "projected": "The window's own color that is nearest to the per-channel result; the smoothest",
    "reference": "Colors are ordered by their distance to one that you choose",
    "channelwise": "Each channel on its own, which makes false colors",
    "les": "The supremum itself, which makes false colors",
    "labels": "Each object on its own; none eats another",
    "gray": "The usual order of gray levels",
}


def _box(items: Any) -> QComboBox:
    box = QComboBox()
    box.addItems(list(items))
    return box


def _control(parameter: Parameter) -> Any:
    """A default of None gets a place before the other values."""
    control: Any
    if parameter.kind is Kind.CHOICE:
        has_default = parameter.default or parameter.is_required
        control = _box(parameter.choices if has_default else (_DEFAULT, *parameter.choices))
    elif parameter.is_number:
        is_needed = parameter.is_required or parameter == ABOVE
        control = QLineEdit(next(iter(parameter.choices), str(_FIRST_VALUE)) if is_needed else "")
    else:
        control, most = QSpinBox(), _MOST_COUNTS.get(parameter.name, 10**9)
        control.setRange(-most if parameter.least is None else parameter.least, most)
        if parameter.default is None and not parameter.is_required:
            control.setMinimum(0)
            control.setSpecialValueText(_DEFAULT)
        control.setValue(_FIRST_VALUE if parameter.is_required else parameter.default or 0)
    control.setToolTip(parameter.help)
    return control


def _value(parameter: Parameter, control: Any) -> Any:
    if isinstance(control, QLineEdit):
        return parameter.checked(control.text().strip() or None)
    if isinstance(control, QComboBox):
        return parameter.default if control.currentText() == _DEFAULT else control.currentText()
    return None if control.text() == _DEFAULT else control.value()


def _takes(operator: Operator, layer: Any) -> bool:
    """Tell whether to offer an operator for a layer."""
    if is_labels(layer):
        return Takes.LABELS in operator.takes
    return Takes.COLOR in operator.takes if is_rgb(layer) else operator.takes is not Takes.COLOR


class Form(QWidget):
    changed = Signal()

    def __init__(self) -> None:
        super().__init__()
        self.layer, self.method, self.unit = QComboBox(), QComboBox(), _box([PIXELS])
        self.layer.setSizeAdjustPolicy(
            QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon
        )
        self.operator, self.footprint = _box(OPERATORS), _box(FOOTPRINTS)
        self.operator.setCurrentText("closing")
        self.footprint_size, self.volume = QDoubleSpinBox(), QCheckBox("Join the planes")
        self.footprint_size.setValue(4)
        self.distance, self.alpha = _control(DISTANCE), _control(ALPHA)
        parameters = (
            each
            for row in OPERATORS.values()
            for each in row.own
            if each.kind not in (Kind.ARRAY, Kind.NUMBERS)
        )
        self.own = {each: _control(each) for each in dict.fromkeys(parameters)}
        self.reference, self.pick = QLineEdit(), QPushButton("Pick")
        self.reference.setPlaceholderText("white")
        self.reference.setToolTip("R,G,B, #rrggbb or a gray level")
        self.pick.setCheckable(True)
        self.pick.setToolTip("Then click a pixel of the image")
        line = QHBoxLayout(reference := QWidget())
        line.setContentsMargins(0, 0, 0, 0)
        line.addWidget(self.reference)
        line.addWidget(self.pick)

        own = [(each.label or each.name.replace("_", " "), self.own[each]) for each in self.own]
        self._rows: list[tuple[str, Any]] = [
            ("layer", self.layer),
            ("operator", self.operator),
            *own,
            ("footprint", self.footprint),
            ("radius", self.footprint_size),
            ("unit", self.unit),
            ("volume", self.volume),
            ("method", self.method),
            ("distance", self.distance),
            ("reference", reference),
            ("alpha", self.alpha),
        ]
        self.rows = dict(self._rows)
        """By their titles. Of several with one title, it has that which was last shown."""
        self._layout: Any = QFormLayout(self)
        self._layout.setContentsMargins(0, 0, 0, 0)
        for name, control in self._rows:
            self._layout.addRow(name.capitalize(), control)
            if isinstance(control, QComboBox):
                control.currentIndexChanged.connect(self.changed)
            elif isinstance(control, QSpinBox | QDoubleSpinBox):
                control.valueChanged.connect(self.changed)
            elif isinstance(control, QLineEdit):
                control.editingFinished.connect(self.changed)
        self.reference.editingFinished.connect(self.changed)
        self.volume.toggled.connect(self.changed)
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

    def _offer_methods(self, operator: Operator, layer: Any) -> None:
        if is_labels(layer):
            self.offer(self.method, ["labels"])
        elif layer is None or is_rgb(layer):
            default = operator.method.default if operator.method else "dles"
            others = [each for each in _METHODS if each in operator.methods and each != "labels"]
            is_default = not self.method.currentIndex()
            self.offer(
                self.method, [*dict.fromkeys([default, *others])], default if is_default else None
            )
        else:
            self.offer(self.method, ["gray", "reference"][: 1 + ("reference" in operator.methods)])
        self.method.setToolTip(_METHODS[self.method.currentText()])

    def _fit_size(self, layer: Any) -> None:
        self.offer(self.unit, [PIXELS, *units_of(layer)])
        size, is_in_pixels = self.footprint_size, self.unit.currentText() == PIXELS
        if size.decimals() != (decimals := 0 if is_in_pixels else 3):
            was_blocked = size.blockSignals(True)
            size.setDecimals(decimals)
            size.setRange(*((1, 500) if is_in_pixels else (0.001, 1e6)))
            size.blockSignals(was_blocked)
        is_square = self.footprint.currentText() == "square"
        self._layout.labelForField(size).setText("Side" if is_square else "Radius")

    def fit_to(self, layer: Any) -> None:
        """Offer only what the layer, the operator and the method take."""
        self.offer(self.operator, [name for name, row in OPERATORS.items() if _takes(row, layer)])
        operator = OPERATORS[self.operator.currentText()]
        self.operator.setToolTip(operator.summary)
        self._offer_methods(operator, layer)
        self._fit_size(layer)
        method = self.method.currentText() if operator.methods else None
        applies = {
            **{control: each in operator.own for each, control in self.own.items()},
            self.footprint: operator.has_shape,
            self.footprint_size: operator.has_shape,
            self.unit: operator.has_shape and self.unit.count() > 1,
            self.volume: operator.joined_axes == 3 and layer is not None and layer.ndim > 2,
            self.method: method is not None,
            self.distance: method == "dles",
            self.rows["reference"]: method == "reference",
            self.alpha: ALPHA in operator.shared and has_alpha(layer),
        }
        self._shown = {control for _, control in self._rows if applies.get(control, True)}
        for name, control in self._rows:
            control.setVisible(control in self._shown)
            self._layout.labelForField(control).setVisible(control in self._shown)
            if control in self._shown:
                self.rows[name] = control

    def _options(self, operator: Operator, layer: Any) -> dict[str, Any]:
        options: dict[str, Any] = {}
        if self.method in self._shown and self.method.currentIndex():  # the first is the default
            options["method"] = self.method.currentText()
        for parameter, control in {DISTANCE: self.distance, ALPHA: self.alpha, **self.own}.items():
            if (
                control in self._shown
                and (value := _value(parameter, control)) != parameter.default
            ):
                options[parameter.name] = value
        text = self.reference.text().strip()
        if self.rows["reference"] in self._shown and text.lower() not in ("", "white"):
            options["reference"] = parse_numbers(text)
        if self.volume in self._shown and self.volume.isChecked():
            options["volume"] = True
        if SPLIT_SPACING in operator.own and (layer.scale != 1).any():
            options["spacing"] = np.abs(layer.scale[-3 if "volume" in options else -2 :]).tolist()
        # A file would not tell the command that it holds labels.
        if is_labels(layer) and any(
            "labels" in each.choices for each in (*operator.shared, *operator.own)
        ):
            options.setdefault("method", "labels")
        return options

    def choice(self, layer: Any) -> Choice:
        """Raise if the choice does not fit the layer."""
        operator = OPERATORS[self.operator.currentText()]
        shape = self.footprint.currentText() if operator.has_shape else ""
        if shape == "ball" and layer.ndim < 3:
            raise RefusedValueError("a ball needs a stack of planes; choose a disk")
        choice = Choice(
            operator.name,
            shape,
            self.footprint_size.value(),
            self._options(operator, layer),
            described(layer),
        )
        if shape and self.unit.currentText() != PIXELS:
            unit, steps = units_of(layer)[self.unit.currentText()]
            if shape == "ball" and len(steps) < 3:
                raise RefusedValueError("the layer's planes have no distance in that unit")
            choice = choice._replace(unit=unit, steps=steps[-3 if shape == "ball" else -2 :])
        choice.call()
        return choice
