"""A row of the table with its arguments, checked as far as that needs no image."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from ._errors import RefusedTypeError, RefusedValueError
from ._image.values import Change, Values
from ._options import Default, Options, check_choice, is_given
from ._table import BOX_MODE, DIFFERENCES, MEASURE, STEPS, Gives, Operator, Takes


class Call(NamedTuple):
    operator: Operator
    options: Options
    arguments: Mapping[str, Any]
    """A value for each of the operator's own parameters."""
    is_volume: bool | None = None
    """Whether it takes a stack as a volume, or plane by plane. With None the image decides."""
    uses_stored: bool = False
    """Whether it goes by the stored values, and ignores a file's scale and offset."""

    @property
    def names_labels(self) -> bool:
        return "labels" in (self.options.method, self.arguments.get("method"))

    @property
    def takes(self) -> Takes:
        return Takes.LABELS if self.names_labels else self.operator.takes

    @property
    def gives(self) -> Gives:
        """Measured labels stay as they are. A top-hat or a gradient holds some of its labels."""
        gives = self.operator.gives
        keeps_labels = gives == DIFFERENCES or self.operator == MEASURE
        return Gives() if keeps_labels and self.names_labels else gives

    @property
    def needs_two_values(self) -> bool:
        return self.operator.needs_two_values and self.options.structure is None

    @property
    def can_join_planes(self) -> bool:
        return self.operator.joined_axes == 3 and self.arguments.get("method") != "zhang"

    def with_options(self, **options: Any) -> "Call":
        return self._replace(options=self.options._replace(**options))

    def with_arguments(self, **arguments: Any) -> "Call":
        return self._replace(arguments={**self.arguments, **arguments})

    def with_volume(self, is_volume: bool | None) -> "Call":
        operator, connectivity = self.operator, self.arguments.get("connectivity") or 1
        if is_volume and operator.joined_axes and not self.can_join_planes:
            name = operator.name + (" by Zhang's rule" if operator.joined_axes == 3 else "")
            raise RefusedValueError(f"{name} cannot join the planes of a stack; leave out --volume")
        if connectivity > (3 if self.can_join_planes and is_volume is not False else 2):
            raise wrong_connectivity(connectivity)
        return self._replace(is_volume=is_volume)

    def for_values(self, values: Values) -> "Call":
        """Have known labels filtered as labels, unless the user has named another method."""
        operator = self.operator
        if values is not Values.LABELS or is_given(self.options.method):
            return self
        if Takes.LABELS not in operator.takes:
            raise RefusedValueError(
                f"{operator.name} takes {operator.takes}, but gets labels; {operator.for_labels}"
            )
        if "labels" in operator.methods:
            call = self.with_options(method="labels")
            call.options.check_choices()
            return call
        takes_objects = any("labels" in each.choices for each in operator.own)
        if takes_objects and self.arguments["method"] is None:
            return self.with_arguments(method="labels")
        return self

    def result_values(self, values: Values) -> Values:
        """Return what the result's values are. The call must come from `for_values`."""
        if self.gives.change is Change.NEW:
            return self.gives.values
        if self.names_labels:
            return Values.LABELS
        is_ranked_as_gray = values is Values.LABELS and Takes.GRAY in self.operator.takes
        return Values.INTENSITY if is_ranked_as_gray else values


def wrong_connectivity(connectivity: int) -> RefusedValueError:
    return RefusedValueError(
        f"connectivity must be 1 or 2, or with --volume up to 3, not {connectivity}"
    )


def _check_range(above: Any, below: Any) -> None:
    if above is None and below is None:
        raise RefusedTypeError("threshold needs --above VALUE|otsu, or --below, or both")
    are_numbers = all(isinstance(each, int | float) for each in (above, below))
    if above == below or (are_numbers and above > below):
        raise RefusedValueError(f"no value is both above {above} and below {below}")


def checked_call(operator: Operator, options: Options, /, **arguments: Any) -> Call:
    """Check an operator's own arguments, and give it its default method."""
    for each in operator.own:
        if each.is_required and arguments.get(each.name) is None:
            raise RefusedTypeError(f"{operator.name} needs {each.flag} {each.metavar}")
    is_unsized = options.footprint is None and options.structure is None
    if is_unsized and operator.needs_footprint:
        raise RefusedValueError(
            f"{operator.name} needs the size of the details to keep; "
            "pass a footprint that is larger than they are, such as a disk of radius 15"
        )
    checked = {
        each.name: each.checked(arguments.get(each.name, each.default)) for each in operator.own
    }
    if operator.name == "threshold":
        _check_range(**checked)
    if str(options.method) == "labels" and "labels" not in operator.methods:
        raise RefusedValueError(
            f"{operator.name} ranks the values, which makes no sense for the names in a label "
            f"image; {operator.for_labels}"
        )
    method = operator.method
    if method and is_given(options.method):
        method.checked(options.method)
    elif method and options.method != method.default:
        options = options._replace(method=Default(method.default))
    if not is_given(options.mode) and operator.has_box:
        options = options._replace(mode=BOX_MODE.default)
    return Call(operator, options, checked)


def call_by_name(name: str, given: Mapping[str, Any]) -> Call:
    """Make a call from the options of the command, `files.process` or napari."""
    name = name.replace("-", "_") if isinstance(name, str) else name
    check_choice("operator", name, tuple(STEPS))
    operator = STEPS[name]
    own = {key: each.name for each in operator.own for key in (each.name, each.alias) if key}
    shared = [each.name for each in operator.shared]
    if unknown := [key for key in given if key not in (*own, *shared, "volume")]:
        raise RefusedTypeError(f"{name} on files has no option {unknown[0]!r}")
    options = Options(**{key: given[key] for key in given if key in shared})
    call = checked_call(operator, options, **{own[key]: given[key] for key in given if key in own})
    call.options.check_choices()
    return call.with_volume(None if given.get("volume") is None else bool(given["volume"]))
