"""An image file as a list of pages, with all that is needed to write one like it."""

import dataclasses
import enum
import re
from collections.abc import Callable, Container, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._image.info import RGB, Channels, Grid
from .._image.lazy import Block, Pixels
from .._image.nodata import is_nodata
from .._image.values import Calibration
from .interface import decoding
from .records import Record
from .texts import as_bytes, as_text

UNSPECIFIED, ASSOCIATED_ALPHA, ALPHA = range(3)
"""The kinds of extra samples, numbered as in TIFF."""

TILE_SIDE = 256
"""Of the tiles that we write."""

BYTES_PER_PAGE = 7500
"""The memory for a page's tags, as tifffile and we keep them."""

ALL_COLUMNS = slice(None)

NO_UNIT, INCH, CENTIMETER = 1, 2, 3
SCREEN_DPI = (72, 96)
"""Programs write these where they know no resolution."""


LABEL_NAMES = re.compile(r"(label|macro|overview)( image)?", re.I)

REDUCED, MASK_PAGE = 1, 4
"""Flags of NewSubfileType."""


class Samples(NamedTuple):
    """How a pixel is stored."""

    dtype: np.dtype[Any]
    colors: int  # 1 for gray, 3 for RGB
    extras: tuple[int, ...] = ()

    @property
    def per_pixel(self) -> int:
        return self.colors + len(self.extras)

    @property
    def channels(self) -> Channels:
        alphas = [n for n, kind in enumerate(self.extras, self.colors) if kind != UNSPECIFIED]
        color, alpha = RGB if self.colors == 3 else (), alphas[0] if alphas else None
        return Channels(color, alpha, is_premultiplied=ASSOCIATED_ALPHA in self.extras)


class Resolution(NamedTuple):
    """Pixels per unit, as numbers or as fractions."""

    x: Any
    y: Any
    unit: int

    def per_inch(self) -> tuple[float, float]:
        x, y = (v[0] / v[1] if isinstance(v, tuple) else v for v in (self.x, self.y))
        return (x * 2.54, y * 2.54) if self.unit == CENTIMETER else (x, y)


class Role(enum.Enum):
    IMAGE = "is filtered"
    LEVEL = "is subsampled from the result of its base"
    COPY = "stays as it is, as a label does"


@dataclasses.dataclass
class TiffForm:
    """How a page is written into a TIFF."""

    tags: dict[int, list["Tag"]] = dataclasses.field(default_factory=dict)
    subfiletype: int = 0
    subifds: int = 0
    photometric: str | None = None  # by default, what the samples are
    colormap: Pixels | None = None
    to_stored: Callable[[Pixels], Pixels] | None = None
    """For a page that is stored as min-is-white, but filtered as it is shown."""
    is_planar: bool = False
    has_strips: bool = True
    tile: tuple[int, int] | None = None  # by default, our own choice
    missing_tiles: frozenset[int] = frozenset()

    def text(self, code: int, index: int = 0) -> str:
        tags = self.tags.get(code, [])
        return as_text(tags[index].value.rstrip(b"\0")) if index < len(tags) else ""

    def set_text(self, code: int, text: str | None, index: int = 0) -> None:
        tags, value = self.tags.setdefault(code, []), as_bytes(text or "") + b"\0"
        tags[index : index + 1] = [Tag(2, len(value), value)] if text else []


class Tag(NamedTuple):
    datatype: int
    length: int  # in values
    value: bytes  # in the document's byte order


def _unread(start: int, stop: int, columns: slice) -> Block:
    raise AssertionError("this page only describes an output")


@dataclasses.dataclass(eq=False)
class Page:
    """One plane, as rows, columns and samples."""

    # How it is read.
    height: int
    width: int
    samples: Samples
    read_stored: Callable[[int, int, slice], Block] = _unread
    """Takes the start and the end of some rows, and columns. A flag may cover a whole pixel."""
    convert: Callable[[Pixels], Pixels] | None = None
    """From stored samples to gray (bright is large) or RGB."""
    segment: tuple[int, int] | None = None
    """The rows and columns that are decoded together. With None it is decoded whole, and kept."""
    decoder_bytes: int = 0
    """If it is decoded whole, what that takes beside its pixels."""
    stored_dtype: np.dtype[Any] | None = None
    """The dtype in the file, if `convert` may change it."""
    is_planar: bool = False
    """Whether the file stores each sample as a plane, which makes them the first axis."""
    has_invalid: bool = False
    """Whether `read_stored` gives flags."""

    # Its part in the file.
    role: Role = Role.IMAGE
    base: "Page | None" = None
    step: int | None = None
    """A pyramid level's downsampling factor, if padding hides that from its size."""

    # What it means. The description of its image is made from these.
    channels: Channels = Channels()  # noqa: RUF009
    calibrations: tuple[Calibration, ...] = (Calibration(),)
    nodata: tuple[Any, ...] = ()
    grid: Grid = Grid()  # noqa: RUF009
    orientation: int = 1
    icc_profile: bytes | None = None
    resolution: Resolution | None = None

    # How it is written.
    form: TiffForm = dataclasses.field(default_factory=TiffForm)
    png_chunks: tuple[tuple[bytes, bytes], ...] = ()
    needs_mask: bool = False
    """Whether only a mask page can say in the output what is invalid."""
    is_indexed: bool = False
    """Whether the output must keep `form.colormap`, since the values are its indices."""
    is_bilevel: bool = False
    """Whether the file has one bit for each pixel, which is read as 0 or 255."""
    sidecar: str = ""
    """If the page is written to a sidecar, the suffix which that adds to the output's name."""

    def __post_init__(self) -> None:
        self.channels = self.samples.channels

    @property
    def row_size(self) -> int:
        return self.width * self.samples.per_pixel * self.samples.dtype.itemsize

    @property
    def size(self) -> int:
        return self.height * self.row_size

    @property
    def is_thumbnail(self) -> bool:
        """Whether it is in strips where its base has tiles, and so no level of that pyramid."""
        return self.base is not None and self.form.has_strips > self.base.form.has_strips

    def read(self, start: int, stop: int, columns: slice = ALL_COLUMNS) -> Block:
        with decoding("its pixels"):
            pixels, invalid = self.read_stored(start, stop, columns)
            if self.nodata:
                flags = is_nodata(pixels, self.nodata)
                flags = np.asarray(flags.all(-1, keepdims=True)) if self.convert else flags
                invalid = flags if invalid is None else flags | invalid
            return Block(self.convert(pixels) if self.convert else pixels, invalid)


def make_level(level: Page, base: Page) -> None:
    level.role, level.base = Role.LEVEL, base


Written = tuple[Page, Iterator[Pixels]]
"""A page, and its rows in parts of any height."""


class Stack(NamedTuple):
    """Pages along the axes of a series; None where a plane is not in the file."""

    axes: str
    pages: NDArray[Any]


def as_stack(axes: str, pages: Sequence[Page | None], shape: Any = -1) -> Stack:
    array = np.empty(len(pages), object)
    array[:] = pages
    return Stack(axes, array.reshape(shape))


class Pages(NamedTuple):
    """Which pages hold an image, and how."""

    pages: NDArray[Any]
    order: Sequence[int]
    """The image's axes: those of `pages`, of the rows, of the columns, and any of the samples."""

    @property
    def first(self) -> Page:
        page: Page = self.pages.flat[0]
        return page


class Sidecar(NamedTuple):
    """A file that is written beside the output."""

    path: Path
    content: Path | bytes


@dataclasses.dataclass
class Document:
    pages: list[Page]
    stacks: list[Stack] = dataclasses.field(default_factory=list)
    notices: list[str] = dataclasses.field(default_factory=list)
    sidecars: list[Sidecar] = dataclasses.field(default_factory=list)
    borrowed: list[bytes] = dataclasses.field(default_factory=list)
    """What was read of other files than its sidecars, such as the XML of an OME set."""
    kind: str = ""
    record: Record | None = None
    """How the file was made, if it is an output of ours."""
    only_in_tiff: list[str] = dataclasses.field(default_factory=list)
    """What no description has, and is lost unless the output is a TIFF."""
    only_in_png: list[str] = dataclasses.field(default_factory=list)
    unknown: list[str] = dataclasses.field(default_factory=list)
    """The parts that may matter, but that we neither honor nor copy."""
    tiff_notices: list[str] = dataclasses.field(default_factory=list)
    """The notices that apply only if the output is a TIFF."""
    tiff_refusal: str | None = None
    """Why no right TIFF can be written."""
    own_suffix: str | None = None
    """A vendor's suffix, which an output may have only if the input is of this kind."""
    byteorder: Literal["<", ">"] = "<"
    compression: str = "deflate"
    """The output's compression, unless the user asks for another."""
    unreadable: tuple[str, ...] = ()
    """The compressions that the usual reader of this kind lacks."""
    is_one_array: bool = False
    """Whether its reader expects uncompressed planes back to back."""
    strip_predictors: tuple[str, ...] = ("lzw", "zstd")
    """The compressions under which strips get a predictor. With deflate, ImageJ would ignore it."""
    takes_masks: bool = True
    """Whether a mask page may be added."""
    cannot_keep: Callable[[np.dtype[Any], bool], bool] = lambda dtype, has_fewer_samples: False
    """Tells whether its metadata, or its reader, would not fit new values."""

    @property
    def images(self) -> list[Page]:
        return [page for page in self.pages if page.role is Role.IMAGE]

    def set_grid(self, grid: Grid) -> None:
        for page in self.pages:
            page.grid = grid


_MEANINGS = {
    "box asoc": "GML, with its position",
    "box clap": "a crop",
    "box pasp": "the shape of its pixels",
    "box brob": "compressed EXIF or XMP",
    "box xml": "XML metadata",
    "item tmap": "a gain map for HDR",
    "item Exif": "EXIF data",
    "item mime": "XMP metadata",
    "segment MPF": "further images, such as a gain map for HDR",
    "sidecar .tab": "MapInfo's position",
    "sidecar .aux": "overviews, or a position",
    "sidecar .rrd": "overviews",
}
"""These only make the notice clearer."""


def list_unknown(
    document: Document, kind: str, names: Iterable[bytes], known: Container[bytes]
) -> None:
    """List the parts that a reader neither honors nor copies, and does not know to be harmless.

    One notice names them all, so a new vendor's data is never lost in silence.
    """
    document.unknown += [
        f"{kind} {name.decode('latin-1').strip()}" for name in names if name not in known
    ]


def note_unknown(document: Document) -> None:
    parts = [
        f"{part} ({_MEANINGS[part]})" if part in _MEANINGS else part
        for part in dict.fromkeys(document.unknown)
    ]
    if parts:
        document.notices.append(f"its {', '.join(parts)} cannot be kept or used")
