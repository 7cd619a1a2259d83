"""The table of operators and their own parameters. It imports no NumPy, so that `--help` is quick.

The command, `files.process`, napari and the docstrings all read it. How an operator computes is in
`_operators/`.
"""

import enum
from collections.abc import Mapping
from typing import Any, NamedTuple

from ._errors import RefusedTypeError, RefusedValueError
from ._options import (
    ALPHA,
    COLOR_METHOD,
    CVAL,
    DISTANCE,
    FOOTPRINT,
    METHOD,
    MODE,
    ORDER,
    REFERENCE,
    SPACING,
    STRUCTURE,
    Default,
    Kind,
    Options,
    Parameter,
    check_choice,
    choice,
    is_given,
)

_SIDE = choice(
    "kind",
    ("full", "internal", "external"),
    "Which side of an edge to mark.",
    """
    "internal" is the image minus its erosion, "external" the dilation minus the image.""",
)
_ROUNDS = Parameter(
    "size",
    Kind.COUNT,
    2,
    "The number of rounds.",
    """int, optional
    The number of rounds.""",
    label="rounds",
)
_FIRST = choice(
    "first",
    ("opening", "closing"),
    "Which filter begins each round.",
    """
    Which filter begins each round.""",
)
AREA = Parameter(
    "area",
    Kind.COUNT,
    64,
    "The size of the smallest speck that stays. Each plane of a stack is taken alone, "
    "unless you pass --volume.",
    metavar="PIXELS",
    alias="area_threshold",
)
_DIAMETER = Parameter(
    "diameter",
    Kind.COUNT,
    8,
    "The longest side of the box around the smallest speck that stays.",
    metavar="PIXELS",
    alias="diameter_threshold",
)
CONNECTIVITY = Parameter(
    "connectivity",
    Kind.COUNT,
    1,
    "Along how many axes at once two neighbors may differ; 1 is across their sides alone.",
    metavar="AXES",
)
_ABOVE = Parameter(
    "above",
    Kind.NUMBER,
    None,
    "A stored value, or otsu for Otsu's threshold of each plane. In a color, any channel counts.",
    choices=("otsu",),
    metavar="VALUE|otsu",
    least=None,
    is_required=True,
)
_HEIGHT = Parameter(
    "h",
    Kind.NUMBER,
    None,
    "By how much an extremum must stand out.",
    metavar="HEIGHT",
    label="height",
    least=0,
    is_required=True,
    alias="height",
)
_MAX_SIZE = Parameter(
    "max_size", Kind.COUNT, 64, "The size of the largest that goes.", metavar="PIXELS", least=0
)
_OBJECTS = Parameter(
    "method",
    Kind.CHOICE,
    None,
    "In a mask all that is not 0 counts, and in labels each value is an object of its own. "
    "[default: labels if the input is known to hold them; else it must be a mask of one value]",
    choices=("mask", "labels"),
    label="objects",
)
_BACKGROUND = Parameter(
    "background", Kind.COUNT, 0, "The value that is no object.", metavar="VALUE", least=None
)
_THINNING = Parameter(
    "method",
    Kind.CHOICE,
    None,
    "Whose rule to follow. [default: zhang, and lee for a volume]",
    choices=("zhang", "lee"),
    label="rule",
)
_MOST_ROUNDS = Parameter(
    "max_num_iter", Kind.COUNT, 0, "The most rounds; 0 is until nothing changes.", least=0
)
_TOUCHING = FOOTPRINT._replace(help="A pixel's neighbors. [default: all that touch it]")

_WITH_ANY_METHOD = FOOTPRINT, METHOD, DISTANCE, REFERENCE, SPACING, STRUCTURE, MODE, CVAL, ALPHA
_WITHOUT_LABELS = FOOTPRINT, COLOR_METHOD, DISTANCE, REFERENCE, STRUCTURE, MODE, CVAL, ALPHA
_WITH_AN_ORDER = FOOTPRINT, ORDER, REFERENCE, MODE, CVAL, ALPHA
_WITHOUT_FOOTPRINT = ORDER, REFERENCE, ALPHA
_LARGER_THAN_DETAILS = FOOTPRINT._replace(
    help=FOOTPRINT.help.replace("[default: cross]", "It must be larger than the details to keep."),
    doc=FOOTPRINT.doc.replace("; by default a cross", ". It or `structure` is needed"),
)
_BY_CHANNEL = (
    _LARGER_THAN_DETAILS,
    COLOR_METHOD._replace(default="channelwise"),
    *_WITHOUT_LABELS[2:],
)

_COLOR_EXAMPLES = (
    "photo.png -o result.png --footprint disk:4",
    "scans/ more/*.tif -o cleaned/ --footprint square:9 --distance polar",
    "stack.tif -o result.tif --footprint ball:2",
)
_EXAMPLES = (*_COLOR_EXAMPLES, "nuclei.tif -o result.tif --footprint disk:8 --method labels")
_ORDER_EXAMPLES = tuple(each.removesuffix(" --distance polar") for each in _COLOR_EXAMPLES)
_AREA_EXAMPLES = (
    "photo.png -o result.png --area 100",
    'scans/ -o cleaned/ --area 20 --reference "#ff0000"',
)


class Takes(enum.Enum):
    ANYTHING = "any image"
    IMAGE = "a gray or color image"
    GRAY = "a gray image"
    MASK = "a mask"
    OBJECTS = "a mask or a label image"


class Gives(enum.IntEnum):
    """What a result's values are. Less of the input's metadata holds for each than for the last."""

    SAME = enum.auto()
    DIFFERENCE = enum.auto()  # no offset or display range applies
    RATIO = enum.auto()  # from 0 to white, so no scale applies either
    MARKS = enum.auto()  # 0 and 255
    LABELS = enum.auto()


class Group(enum.Enum):
    """The headings in the command's help."""

    BASIC = "Grow, shrink and smooth (color, gray, masks and labels)"
    DETAILS = "Bring out details"
    SPECKS = "Remove specks, and keep all other outlines"
    MARKING = "Make a mask"
    OBJECTS = "Clean masks, and number their objects"


class Operator(NamedTuple):
    name: str
    summary: str
    group: Group = Group.BASIC
    own: tuple[Parameter, ...] = ()
    """Its parameters beyond the `Options`."""
    shared: tuple[Parameter, ...] = _WITH_ANY_METHOD
    """Those of the `Options` that it takes."""
    examples: tuple[str, ...] = _EXAMPLES
    """What follows its name in a command."""
    takes: Takes = Takes.IMAGE
    gives: Gives = Gives.SAME
    joined_axes: int = 0
    """Along how many axes at most it follows connected pixels. With 3 it takes `volume`."""

    @property
    def has_footprint(self) -> bool:
        return any(each.name == "footprint" for each in self.shared)

    @property
    def method(self) -> Parameter | None:
        return next((each for each in self.shared if each.name == "method"), None)

    @property
    def methods(self) -> tuple[str, ...]:
        return self.method.choices if self.method else ()

    @property
    def result_dtype(self) -> str | None:
        """None stands for the image's own."""
        return {Gives.MARKS: "uint8", Gives.LABELS: "uint32"}.get(self.gives)

    def call(self, options: Options, /, **arguments: Any) -> "Call":
        """Check its own arguments, and give it its default method."""
        for each in self.own:
            if each.is_required and arguments.get(each.name) is None:
                raise RefusedTypeError(f"{self.name} needs {each.flag} {each.metavar}")
        is_unsized = options.footprint is None and options.structure is None
        if is_unsized and _LARGER_THAN_DETAILS in self.shared:
            raise RefusedValueError(
                f"{self.name} needs the size of the details to keep; "
                "pass a footprint that is larger than they are, such as a disk of radius 15"
            )
        checked = {
            each.name: each.checked(arguments.get(each.name, each.default)) for each in self.own
        }
        if str(options.method) == "labels" and "labels" not in self.methods:
            raise RefusedValueError(
                f"{self.name} ranks the values, which makes no sense for the names in a label image"
            )
        method = self.method
        if method and is_given(options.method):
            method.checked(options.method)
        elif method and options.method != method.default:
            options = options._replace(method=Default(method.default))
        return Call(self, options, checked)


def _details(name: str, summary: str, **others: Any) -> Operator:
    return Operator(name, summary, Group.DETAILS, gives=Gives.DIFFERENCE)._replace(**others)


def _by_reconstruction(name: str, summary: str) -> Operator:
    return Operator(name, summary, Group.SPECKS, (), _WITH_AN_ORDER, _ORDER_EXAMPLES, joined_axes=3)


def _by_size(name: str, summary: str, size: Parameter) -> Operator:
    examples = tuple(each.replace("--area", size.flag) for each in _AREA_EXAMPLES)
    own = size, CONNECTIVITY
    return Operator(name, summary, Group.SPECKS, own, _WITHOUT_FOOTPRINT, examples, joined_axes=3)


def _marking(name: str, summary: str, own: Parameter, shared: Parameter, takes: Takes) -> Operator:
    examples = (f"stack.tif -o mask.tif {own.flag} 60",)
    return Operator(
        name, summary, Group.MARKING, (own,), (shared,), examples, takes, Gives.MARKS, 3
    )


def _on_objects(name: str, summary: str, *own: Parameter, **others: Any) -> Operator:
    examples = ("mask.tif -o result.tif",)
    row = Operator(name, summary, Group.OBJECTS, own, (), examples, Takes.OBJECTS, joined_axes=3)
    return row._replace(**others)


_ROWS = (
    Operator("dilation", "Grow bright regions."),
    Operator("erosion", "Shrink bright regions."),
    Operator("opening", "Remove bright details smaller than the footprint."),
    Operator("closing", "Fill dark details smaller than the footprint."),
    Operator("alternating_filter", "Remove bright and dark noise.", own=(_ROUNDS, _FIRST)),
    _details("white_tophat", "Keep only the small bright details."),
    _details("black_tophat", "Keep only the small dark details."),
    _details("gradient", "Mark edges.", own=(_SIDE,)),
    _details(
        "toggle_contrast",
        "Sharpen edges.",
        shared=_WITHOUT_LABELS,
        examples=_COLOR_EXAMPLES,
        gives=Gives.SAME,
    ),
    _details(
        "flatten_background",
        "Whiten a shaded background, and keep the color of what lies on it.",
        shared=_BY_CHANNEL,
        examples=("photo.png -o result.png --footprint disk:15",),
        gives=Gives.RATIO,
    ),
    _by_reconstruction(
        "opening_by_reconstruction", "Remove small bright details, and leave all other outlines."
    ),
    _by_reconstruction(
        "closing_by_reconstruction", "Fill small dark details, and leave all other outlines."
    ),
    _by_size(
        "area_opening", "Remove bright specks of any shape, and leave all other outlines.", AREA
    ),
    _by_size("area_closing", "Fill dark specks of any shape, and leave all other outlines.", AREA),
    _by_size("diameter_opening", "Remove short bright specks, and leave thin lines.", _DIAMETER),
    _by_size("diameter_closing", "Fill short dark specks, and leave thin lines.", _DIAMETER),
    _marking("threshold", "Mark what is above a value.", _ABOVE, ALPHA, Takes.ANYTHING),
    _marking("h_maxima", "Mark the peaks of at least some height.", _HEIGHT, _TOUCHING, Takes.GRAY),
    _marking("h_minima", "Mark the pits of at least some depth.", _HEIGHT, _TOUCHING, Takes.GRAY),
    _on_objects("remove_small_objects", "Remove small objects.", _MAX_SIZE, CONNECTIVITY, _OBJECTS),
    _on_objects("remove_small_holes", "Fill the small holes in objects.", _MAX_SIZE, CONNECTIVITY),
    _on_objects("fill_holes", "Fill each hole that has one object all around it.", CONNECTIVITY),
    _on_objects(
        "label",
        "Give each object a number.",
        CONNECTIVITY._replace(default=None, help=f"{CONNECTIVITY.help} [default: all]"),
        _BACKGROUND,
        _OBJECTS,
        gives=Gives.LABELS,
    ),
    _on_objects("skeletonize", "Thin the objects to lines.", _THINNING),
    _on_objects("thin", "Thin the objects by Guo and Hall's rule.", _MOST_ROUNDS, joined_axes=2),
    _on_objects(
        "convex_hull_object",
        "Fill the convex hull of each object.",
        CONNECTIVITY._replace(default=2),
        takes=Takes.MASK,
        joined_axes=2,
    ),
)
OPERATORS = {row.name: row for row in _ROWS}
WITHOUT_FUNCTION = ("threshold",)
"""In Python that is a comparison."""


class Call(NamedTuple):
    """An operator with its arguments, checked as far as that needs no image."""

    operator: Operator
    options: Options
    arguments: Mapping[str, Any]
    """A value for each of the operator's own parameters."""
    is_volume: bool = False
    """Whether connected pixels join the planes of a stack, whatever the footprint."""

    @property
    def names_labels(self) -> bool:
        return "labels" in (self.options.method, self.arguments.get("method"))

    @property
    def gives(self) -> Gives:
        """A top-hat or a gradient of labels holds some of those labels."""
        return Gives.SAME if self.options.method == "labels" else self.operator.gives

    def with_options(self, **options: Any) -> "Call":
        return self._replace(options=self.options._replace(**options))

    def given(self, has_labels: bool) -> tuple["Call", bool]:
        """Return the call for an input that may be known to hold labels, and if its result does.

        Labels are filtered as labels, unless another method is named.
        """
        call, operator = self, self.operator
        if has_labels and not is_given(self.options.method):
            if "labels" in operator.methods:
                call = self.with_options(method="labels")
                call.options.check_choices()
            elif _OBJECTS in operator.own:
                method = self.arguments["method"] or "labels"
                call = self._replace(arguments={**self.arguments, "method": method})
            elif operator.takes not in (Takes.ANYTHING, Takes.OBJECTS):
                raise RefusedValueError(
                    f"{operator.name} takes {operator.takes.value}, but gets labels; "
                    "threshold --above 0 makes a mask of them"
                )
        keeps_labels = has_labels and operator.takes is Takes.OBJECTS
        return call, call.gives is Gives.LABELS or call.names_labels or keeps_labels


def _check_axes(call: Call) -> None:
    operator, axes = call.operator, 3 if call.is_volume else 2
    if call.is_volume and (operator.joined_axes < 3 or call.arguments.get("method") == "zhang"):
        name = operator.name + (" by Zhang's rule" if operator.joined_axes == 3 else "")
        raise RefusedValueError(f"{name} cannot join the planes of a stack; leave out --volume")
    if (call.arguments.get("connectivity") or 1) > axes:
        raise RefusedValueError(
            "connectivity must be 1 or 2, or with --volume up to 3, "
            f"not {call.arguments['connectivity']}"
        )


def call_by_name(name: str, given: Mapping[str, Any]) -> Call:
    """Make a call from the options of the command, `files.process` or napari."""
    name = name.replace("-", "_") if isinstance(name, str) else name
    check_choice("operator", name, tuple(OPERATORS))
    operator = OPERATORS[name]
    own = {key: each.name for each in operator.own for key in (each.name, each.alias) if key}
    shared = [each.name for each in operator.shared]
    if unknown := [key for key in given if key not in (*own, *shared, "volume")]:
        raise RefusedTypeError(f"{name} on files has no option {unknown[0]!r}")
    options = Options(**{key: given[key] for key in given if key in shared})
    call = operator.call(options, **{own[key]: given[key] for key in given if key in own})
    call = call._replace(is_volume=bool(given.get("volume")))
    call.options.check_choices()
    _check_axes(call)
    return call
