"""The parameters that only some operators have. It imports no NumPy, like `_table.py`."""

from ._options import SPACING, Kind, Parameter, choice

SIDE = choice(
    "kind",
    ("full", "internal", "external"),
    "Which side of an edge to mark.",
    """
    "internal" is the image minus its erosion, "external" the dilation minus the image.""",
)
ROUNDS = Parameter(
    "size",
    Kind.COUNT,
    2,
    "The number of rounds.",
    """int, optional
    The number of rounds.""",
    label="rounds",
)
FIRST = choice(
    "first",
    ("opening", "closing"),
    "Which filter begins each round.",
    """
    Which filter begins each round.""",
)
_IN_PIXELS_OR_A_UNIT = ": in pixels, or for files in a unit, as in 20um2, 1ha or 50um3."
AREA = Parameter(
    "area",
    Kind.AREA,
    64,
    f"The size of the smallest speck that stays{_IN_PIXELS_OR_A_UNIT}",
    metavar="SIZE",
    alias="area_threshold",
)
DIAMETER = Parameter(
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
    "Which pixels are neighbors: with 1 those that share a side, with 2 also diagonal ones, "
    "and in a volume with 3 also those at the corners.",
    metavar="AXES",
)
ABOVE = Parameter(
    "above",
    Kind.LEVEL,
    None,
    "Mark what is above this value, or Otsu's threshold. A color counts as its largest channel.",
    choices=("otsu",),
    metavar="VALUE|otsu",
    least=None,
)
BELOW = ABOVE._replace(
    name="below",
    help="Mark what is below this value, or up to Otsu's threshold. Give both for a range.",
)
STAIN = Parameter(
    "stain",
    Kind.CHOICE,
    None,
    "Hematoxylin is the blue of nuclei, eosin is pink, and DAB is brown.",
    choices=("hematoxylin", "eosin", "dab"),
    metavar="hematoxylin|eosin|dab",
    is_required=True,
)
SPLIT_HEIGHT = Parameter(
    "h",
    Kind.LENGTH,
    None,
    "By how much a part's radius must exceed half the width of its neck; a larger one splits less. "
    "It is in the unit of the spacing, or for files in any, as in 1um. "
    "[default: the shortest side of a pixel]",
    metavar="LENGTH",
    label="height",
    least=None,
    within=(0, 1e100),
)
SPLIT_SPACING = SPACING._replace(
    help="The distance between pixels along each axis. [default: the file's, or else 1]", doc=""
)
HEIGHT = Parameter(
    "h",
    Kind.HEIGHT,
    None,
    "By how much an extremum must stand out.",
    metavar="HEIGHT",
    label="height",
    least=0,
    is_required=True,
    alias="height",
)
MAX_SIZE = Parameter(
    "max_size",
    Kind.AREA,
    64,
    f"The size of the largest that goes{_IN_PIXELS_OR_A_UNIT}",
    metavar="SIZE",
    least=0,
)
OBJECTS = Parameter(
    "method",
    Kind.CHOICE,
    None,
    "In a mask all that is not 0 counts, and in labels each value is an object of its own. "
    "[default: labels if the input is known to hold them; else it must be a mask of one value]",
    choices=("mask", "labels"),
    label="objects",
)
BACKGROUND = Parameter(
    "background", Kind.COUNT, 0, "The value that is no object.", metavar="VALUE", least=None
)
THINNING = Parameter(
    "method",
    Kind.CHOICE,
    None,
    "Whose rule to follow. [default: zhang, and lee for a volume]",
    choices=("zhang", "lee"),
    label="rule",
)
MOST_ROUNDS = Parameter(
    "max_num_iter", Kind.COUNT, 0, "The most rounds; 0 is until nothing changes.", least=0
)
PERCENT = Parameter(
    "percent",
    Kind.NUMBER,
    None,
    "From 0, which gives the lowest value of each window, to 100, which gives the highest.",
    metavar="0..100",
    least=None,
    is_required=True,
    within=(0, 100),
)
