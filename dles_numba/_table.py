"""The table of operators. It imports no NumPy, so that `--help` is quick.

The command, `files.process`, napari and the docstrings all read it. How an operator computes is in
`_operators/`.
"""

import enum
from typing import Any, NamedTuple

from ._image.values import Change, Values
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
    Kind,
    Parameter,
    choice,
)
from ._parameters import (
    ABOVE,
    AREA,
    BACKGROUND,
    BELOW,
    CONNECTIVITY,
    DIAMETER,
    FIRST,
    HEIGHT,
    MAX_SIZE,
    MOST_ROUNDS,
    OBJECTS,
    PERCENT,
    ROUNDS,
    SIDE,
    SPLIT_HEIGHT,
    SPLIT_SPACING,
    STAIN,
    THINNING,
)

_NEIGHBORS = FOOTPRINT._replace(help="A pixel's neighbors. [default: all that touch it]")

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

_BOX = FOOTPRINT._replace(
    help=FOOTPRINT.help.replace("[default: cross]", "[default: square:3]"),
    doc=FOOTPRINT.doc.replace("by default a cross", "by default a box of side 3"),
)
_RANK_METHOD = choice(
    "method",
    ("projected", "channelwise"),
    "For color: projected gives the window's own color that is nearest to the result of "
    "channelwise, which takes each channel alone and so makes false colors.",
    """
    "channelwise" treats each channel as a gray image, which makes false colors.
    "projected" picks the window's own pixel that is nearest to that result.""",
)
BOX_MODE = MODE._replace(default="nearest")
_OF_MAJORITY = _BOX, BOX_MODE, CVAL, ALPHA
_OF_RANKS = _BOX, _RANK_METHOD, *_OF_MAJORITY[1:]

_COLOR_EXAMPLES = (
    "photo.png -o result.png --footprint disk:4",
    "scans/ more/*.tif -o results/ --footprint square:9",
    "stack.tif -o result.tif --footprint ball:2",
)
_EXAMPLES = (*_COLOR_EXAMPLES, "nuclei.tif -o result.tif --footprint disk:8 --method labels")
_AREA_EXAMPLES = (
    "photo.png -o result.png --area 100",
    'scans/ -o cleaned/ --area 20 --reference "#ff0000"',
)


class Takes(enum.Flag):
    """The kinds of images that an operator takes. A gray one may turn out to be a mask."""

    GRAY = enum.auto()
    COLOR = enum.auto()
    MASK = enum.auto()
    LABELS = enum.auto()

    def __str__(self) -> str:
        words = {"GRAY": "a gray image", "COLOR": "a color image", "LABELS": "a label image"}
        return " or ".join(words.get(str(each.name), "a mask") for each in self)


_ANYTHING = Takes.GRAY | Takes.COLOR | Takes.LABELS


class Gives(NamedTuple):
    """What an operator's result is. The output's dtype and metadata follow from it."""

    change: Change = Change.NONE
    dtype: str | None = None
    """With None it is the image's own. Any other goes with `Change.NEW`."""
    values: Values = Values.INTENSITY
    """What new values are."""
    joins_color: bool = False
    """Whether a color becomes one sample, and alpha is dropped."""


DIFFERENCES = Gives(Change.DIFFERENCE)
MARKS = Gives(Change.NEW, "uint8", Values.MASK, joins_color=True)
"""0 and 255. The operator may return booleans, and a color is marked if any channel is."""
NUMBERED = Gives(Change.NEW, "uint32", Values.LABELS, joins_color=True)


def numbers(dtype: str) -> Gives:
    """Values of any other kind, such as signed differences or floats."""
    return Gives(Change.NEW, dtype)


class Heading(enum.Enum):
    """The headings in the command's help."""

    BASIC = "Grow, shrink and smooth (color, gray, masks and labels)"
    NOISE = "Remove noise, and keep edges sharp"
    DETAILS = "Bring out details"
    SPECKS = "Remove specks, and keep all other outlines"
    MARKING = "Make a mask"
    OBJECTS = "Clean masks, and number and measure their objects"


class Operator(NamedTuple):
    name: str
    summary: str
    heading: Heading = Heading.BASIC
    own: tuple[Parameter, ...] = ()
    """Its parameters beyond the `Options`."""
    shared: tuple[Parameter, ...] = _WITHOUT_LABELS
    """Those of the `Options` that it takes."""
    examples: tuple[str, ...] = _COLOR_EXAMPLES
    """What follows its name in a command."""
    takes: Takes = Takes.GRAY | Takes.COLOR
    gives: Gives = Gives()
    joined_axes: int = 0
    """Along how many axes at most it follows connected pixels. With 3 it takes `volume`."""
    needs_two_values: bool = True
    """Whether it can change nothing in an image whose valid pixels are all equal."""

    for_labels: str = "threshold --above 0 makes a mask of them"
    """What to do with labels, if it takes none."""

    @property
    def command(self) -> str:
        return self.name.replace("_", "-")

    @property
    def has_box(self) -> bool:
        """Whether its footprint is by default a box, and is placed as SciPy's filters place it."""
        return bool(self.shared) and self.shared[0] == _BOX

    @property
    def has_footprint(self) -> bool:
        return any(each.name == "footprint" for each in self.shared)

    @property
    def needs_footprint(self) -> bool:
        return _LARGER_THAN_DETAILS in self.shared[:1]

    @property
    def has_neighbors(self) -> bool:
        """Whether its footprint only says which pixels touch, which by default all around do."""
        return _NEIGHBORS in self.shared

    @property
    def has_shape(self) -> bool:
        """Whether its footprint is a shape to filter with, which by default is a cross or a box."""
        return self.has_footprint and not self.has_neighbors

    @property
    def method(self) -> Parameter | None:
        for each in self.shared:
            if each.name == "method":
                return each
        return None

    @property
    def methods(self) -> tuple[str, ...]:
        return self.method.choices if self.method else ()


def _also_on_labels(name: str, summary: str, **others: Any) -> Operator:
    row = Operator(name, summary, shared=_WITH_ANY_METHOD, examples=_EXAMPLES, takes=_ANYTHING)
    return row._replace(**others)


def _details(name: str, summary: str, example: str, *own: Parameter) -> Operator:
    row = _also_on_labels(name, summary, heading=Heading.DETAILS, own=own, gives=DIFFERENCES)
    return row._replace(examples=(example,))


def _by_rank(name: str, summary: str, *own: Parameter, flags: str = "") -> Operator:
    examples = tuple(
        f"{each}{flags}"
        for each in ("noisy.png -o smooth.png", "stack.tif -o smooth.tif --footprint ball:2")
    )
    row = Operator(name, summary, Heading.NOISE, own, _OF_RANKS, examples)
    return row._replace(for_labels="majority smooths them")


def _by_reconstruction(name: str, summary: str) -> Operator:
    return Operator(
        name, summary, Heading.SPECKS, (), _WITH_AN_ORDER, _COLOR_EXAMPLES, joined_axes=3
    )


def _by_size(name: str, summary: str, size: Parameter) -> Operator:
    examples = tuple(each.replace("--area", size.flag) for each in _AREA_EXAMPLES)
    own = size, CONNECTIVITY
    return Operator(name, summary, Heading.SPECKS, own, _WITHOUT_FOOTPRINT, examples, joined_axes=3)


def _extrema(name: str, summary: str) -> Operator:
    examples, shared = ("stack.tif -o mask.tif --h 60",), (_NEIGHBORS,)
    row = Operator(name, summary, Heading.MARKING, (HEIGHT,), shared, examples)
    return row._replace(takes=Takes.GRAY, gives=MARKS, joined_axes=3)


def _on_objects(name: str, summary: str, *own: Parameter, **others: Any) -> Operator:
    examples, takes = ("mask.tif -o result.tif",), Takes.MASK | Takes.LABELS
    row = Operator(name, summary, Heading.OBJECTS, own, (), examples, takes, joined_axes=3)
    return row._replace(**others)


_ROWS = (
    _also_on_labels("dilation", "Grow bright regions."),
    _also_on_labels("erosion", "Shrink bright regions."),
    _also_on_labels("opening", "Remove bright details smaller than the footprint."),
    _also_on_labels("closing", "Fill dark details smaller than the footprint."),
    _also_on_labels(
        "alternating_filter",
        "Remove bright and dark noise.",
        own=(ROUNDS, FIRST),
        examples=("noisy.png -o clean.png --method projected --size 1",),
    ),
    _by_rank("median", "Take the middle value of each window."),
    _by_rank("percentile", "Take any percentile of each window.", PERCENT, flags=" --percent 90"),
    Operator(
        "majority",
        "Take the most frequent value of each window, for class maps and labels.",
        Heading.NOISE,
        shared=_OF_MAJORITY,
        examples=("classes.tif -o result.tif --footprint disk:2",),
        takes=Takes.COLOR | Takes.MASK | Takes.LABELS,
    ),
    _on_objects(
        "sieve",
        "Merge the small patches of a class map into their largest neighbors.",
        MAX_SIZE._replace(default=None, is_required=True),
        CONNECTIVITY,
        heading=Heading.NOISE,
        examples=("classes.tif -o result.tif --max-size 8",),
    ),
    _details(
        "white_tophat", "Keep only the small bright details.", "cells.tif -o spots.tif -f disk:15"
    ),
    _details("black_tophat", "Keep only the small dark details.", "page.png -o ink.png -f disk:8"),
    _details("gradient", "Mark edges.", "photo.png -o edges.png -f square:3", SIDE),
    Operator("toggle_contrast", "Sharpen edges.", Heading.DETAILS),
    Operator(
        "flatten_background",
        "Whiten a shaded background, and keep the color of what lies on it.",
        Heading.DETAILS,
        shared=_BY_CHANNEL,
        examples=("photo.png -o result.png --footprint disk:15",),
        gives=Gives(Change.RATIO),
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
    _by_size("diameter_opening", "Remove short bright specks, and leave thin lines.", DIAMETER),
    _by_size("diameter_closing", "Fill short dark specks, and leave thin lines.", DIAMETER),
    Operator(
        "unmix",
        "Give the amount of one stain in a bright-field slide.",
        Heading.DETAILS,
        (STAIN,),
        (ALPHA,),
        ("slide.svs -o nuclei.ome.tif --stain hematoxylin",),
        Takes.COLOR,
        numbers("float32")._replace(joins_color=True),
        needs_two_values=False,
    ),
    Operator(
        "threshold",
        "Mark what is above or below a value.",
        Heading.MARKING,
        (ABOVE, BELOW),
        (ALPHA,),
        ("cells.tif -o mask.tif --above otsu", "heights.tif -o mask.tif --above 200 --below 800"),
        _ANYTHING,
        MARKS,
        joined_axes=3,
        needs_two_values=False,
    ),
    _extrema("h_maxima", "Mark the peaks of at least some height."),
    _extrema("h_minima", "Mark the pits of at least some depth."),
    _on_objects(
        "remove_small_objects",
        "Remove small objects.",
        MAX_SIZE,
        CONNECTIVITY,
        OBJECTS,
        examples=("mask.tif -o clean.tif --max-size 30", "plate/ -o clean/ --max-size 20um2"),
        needs_two_values=False,
    ),
    _on_objects(
        "remove_small_holes",
        "Fill the small holes in objects.",
        MAX_SIZE,
        CONNECTIVITY,
        examples=("water.tif -o filled.tif --max-size 1ha",),
    ),
    _on_objects("fill_holes", "Fill each hole that has one object all around it.", CONNECTIVITY),
    _on_objects(
        "label",
        "Give each object a number.",
        CONNECTIVITY._replace(default=None, help=f"{CONNECTIVITY.help} [default: all]"),
        BACKGROUND,
        OBJECTS,
        examples=("mask.tif -o labels.tif",),
        gives=NUMBERED,
        needs_two_values=False,
    ),
    _on_objects(
        "split",
        "Give each object a number, and part those that touch at their necks.",
        SPLIT_HEIGHT,
        SPLIT_SPACING,
        examples=("mask.tif -o cells.tif", "mask.tif --h 1um --then measure --table cells.csv"),
        gives=NUMBERED,
        needs_two_values=False,
    ),
    _on_objects(
        "clear_border", "Remove the objects that touch the border.", needs_two_values=False
    ),
    _on_objects("skeletonize", "Thin the objects to lines.", THINNING, needs_two_values=False),
    _on_objects(
        "thin",
        "Thin the objects by Guo and Hall's rule.",
        MOST_ROUNDS,
        joined_axes=2,
        needs_two_values=False,
    ),
    _on_objects(
        "convex_hull_object",
        "Fill the convex hull of each object.",
        CONNECTIVITY._replace(default=2),
        takes=Takes.MASK,
        joined_axes=2,
    ),
)
OPERATORS = {row.name: row for row in _ROWS}


def _path(name: str, metavar: str, help: str) -> Parameter:
    return Parameter(name, Kind.PATH, None, help, metavar=metavar)


MEASURE = _on_objects(
    "measure",
    "Count and measure the objects, as the last step. A mask is labeled first.",
    _path("table", "FILE", "A CSV with a row for each object of the whole run."),
    _path("summary", "FILE", "A CSV with a row for each image or plane."),
    _path("overlay", "FOLDER", "It gets a PNG of each input with the outlines of its objects."),
    _path(
        "intensity",
        "PATH",
        "The image whose values are measured, or a folder with one of each input's name. "
        "[default: the input, unless that is a mask or labels]",
    ),
    OBJECTS._replace(help=OBJECTS.help.partition("[")[0] + "[default: as its values suggest]"),
    examples=(
        "masks/ --table objects.csv --summary counts.csv",
        "labels/ --intensity images/ --table cells.csv --overlay checks/",
    ),
    gives=NUMBERED,
    needs_two_values=False,
)
"""It gives tables, and passes the labels on. On arrays, `regionprops_table` is its like."""

STEPS = OPERATORS | {MEASURE.name: MEASURE}
"""All that a chain can have."""
