"""An opened image file, whatever its format."""

import contextlib
import dataclasses
import enum
import re
from collections.abc import Callable, Container, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._errors import RefusalError, RefusedValueError
from .._storage.sidecars import Sidecars
from .records import Record
from .texts import as_bytes, as_text

Pixels = NDArray[Any]
"""Rows, columns and samples."""

Flags = NDArray[np.bool_]
"""Like `Pixels`, with a flag for each sample or one for the whole pixel."""

Part = tuple[slice, ...]
"""A part of an array that is read or written at once."""

UNSPECIFIED, ASSOCIATED_ALPHA, ALPHA = range(3)
"""The kinds of extra samples, numbered as in TIFF."""

TILE_SIDE = 256
"""Of the tiles that we write."""

ALL_COLUMNS = slice(None)
_NEARNESS = 2 * np.finfo(np.float32).eps

NO_UNIT, INCH, CENTIMETER = 1, 2, 3
SCREEN_DPI = (72, 96)
"""Programs write these where they know no resolution."""


LABEL_NAMES = re.compile(r"(label|macro|overview)( image)?", re.I)

REDUCED, MASK_PAGE = 1, 4
"""Flags of NewSubfileType."""


class Opening(NamedTuple):
    """What a reader needs to know."""

    path: Path
    max_memory: int
    target: Path | None = None
    nodata: float | str | None = None
    """A value, or "none", in place of the file's own."""
    has_its_set: bool = True
    """Whether the batch also has the other files that belong with this one."""
    sidecars: Sidecars = Sidecars()
    indices: bool = False
    """Whether a palette image is to be read as its stored values."""


class Bands(NamedTuple):
    """What a pixel's samples mean. Those not listed are gray images."""

    color: tuple[int, ...] = ()  # red, green and blue
    alpha: int | None = None
    is_coverage: bool = False  # alpha says where the raster is valid


class Samples(NamedTuple):
    """How a pixel is stored."""

    dtype: np.dtype[Any]
    colors: int  # 1 for gray, 3 for RGB
    extras: tuple[int, ...] = ()

    @property
    def per_pixel(self) -> int:
        return self.colors + len(self.extras)

    @property
    def bands(self) -> Bands:
        alphas = [n for n, kind in enumerate(self.extras, self.colors) if kind != UNSPECIFIED]
        return Bands((0, 1, 2) if self.colors == 3 else (), alphas[0] if alphas else None)


class Resolution(NamedTuple):
    """Pixels per unit, as numbers or as fractions."""

    x: Any
    y: Any
    unit: int

    def per_inch(self) -> tuple[float, float]:
        x, y = (v[0] / v[1] if isinstance(v, tuple) else v for v in (self.x, self.y))
        return (x * 2.54, y * 2.54) if self.unit == CENTIMETER else (x, y)


class Rows(NamedTuple):
    pixels: Pixels
    invalid: Flags | None = None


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


@dataclasses.dataclass(eq=False)
class Page:
    """One plane."""

    height: int
    width: int
    samples: Samples
    read_stored: Callable[[int, int, slice], Rows]
    """Returns some columns of the rows from the first number up to the second."""
    convert: Callable[[Pixels], Pixels] | None = None
    """From stored samples to gray (bright is large) or RGB."""
    segment: tuple[int, int] | None = None
    """The rows and columns that are decoded together. With None it is decoded whole, and kept."""
    stored_dtype: np.dtype[Any] | None = None
    """The dtype in the file, if `convert` may change it."""
    role: Role = Role.IMAGE
    base: "Page | None" = None
    step: int | None = None
    """A pyramid level's downsampling factor, if padding hides that from its size."""
    bands: Bands = Bands()  # noqa: RUF009
    nodata: Pixels | None = None
    """For each stored sample, the value that marks it as invalid."""
    has_invalid: bool = False
    """Whether `read_stored` gives flags."""
    needs_mask: bool = False
    """Whether only a mask page can say in the output what is invalid."""
    is_indexed: bool = False
    """Whether the output must keep `form.colormap`, since the values are its indices."""
    is_bilevel: bool = False
    """Whether the file has one bit for each pixel, which is read as 0 or 255."""
    is_planar: bool = False
    """Whether the file stores each sample as a plane, which makes them the first axis."""
    orientation: int = 1
    icc_profile: bytes | None = None
    resolution: Resolution | None = None
    calibration: "Calibration | None" = None
    """In a file of several images, that of its own."""
    form: TiffForm = dataclasses.field(default_factory=TiffForm)
    png_chunks: tuple[tuple[bytes, bytes], ...] = ()
    sidecar: str = ""
    """If the page is written to a sidecar, the suffix which that adds to the output's name."""

    def __post_init__(self) -> None:
        self.bands = self.samples.bands

    @property
    def row_size(self) -> int:
        return self.width * self.samples.per_pixel * self.samples.dtype.itemsize

    @property
    def size(self) -> int:
        return self.height * self.row_size

    @property
    def is_masked(self) -> bool:
        return self.has_invalid or self.nodata is not None

    @property
    def is_thumbnail(self) -> bool:
        """Whether it is in strips where its base has tiles, and so no level of that pyramid."""
        return self.base is not None and self.form.has_strips > self.base.form.has_strips

    def read(self, start: int, stop: int, columns: slice = ALL_COLUMNS) -> Rows:
        with decoding("its pixels"):
            pixels, invalid = self.read_stored(start, stop, columns)
            if self.nodata is not None:
                flags = is_nodata(pixels, self.nodata)
                flags = flags.all(-1, keepdims=True) if self.convert else flags
                invalid = flags if invalid is None else flags | invalid
            return Rows(self.convert(pixels) if self.convert else pixels, invalid)


def make_level(level: Page, base: Page) -> None:
    level.role, level.base = Role.LEVEL, base


def is_nodata(pixels: Pixels, nodata: Pixels) -> Flags:
    value = nodata[0] if nodata.tobytes() == nodata[:1].tobytes() * len(nodata) else nodata
    flags: Flags = pixels == value
    if pixels.dtype.kind != "f":
        return flags
    if np.isnan(nodata).any():
        flags |= np.isnan(pixels) & np.isnan(value)
    if pixels.itemsize > 2 and nodata[np.isfinite(nodata)].any():
        # GDAL takes a float for nodata if it is this near. Where the sum overflows, any is near,
        # so that -3.4e38 also stands for the lowest float32.
        with np.errstate(all="ignore"):
            flags |= np.abs(pixels - value) < _NEARNESS * np.abs(pixels + value)
    return flags


Written = tuple[Page, Iterator[Pixels]]
"""A page, and its rows in bands of any height."""


class Stack(NamedTuple):
    """Pages along the axes of a series; None where a plane is not in the file."""

    axes: str
    pages: NDArray[np.object_]


def as_stack(axes: str, pages: Sequence[Page | None], shape: Any = -1) -> Stack:
    array = np.empty(len(pages), object)
    array[:] = pages
    return Stack(axes, array.reshape(shape))


class Calibration(NamedTuple):
    """What a kind of file says in its own way, for an output of another kind."""

    microns: Mapping[str, float] = {}  # from one pixel to the next, by axis
    channel_names: Sequence[str] = ()
    on_map: Mapping[str, tuple[float, str]] = {}  # a raster's steps, with their unit
    map_unit: float | None = None  # in microns
    is_mercator: bool = False
    position: Mapping[str, float] = {}  # of the first pixel, in microns
    seconds: float | None = None  # from one time point to the next
    channel_colors: Sequence[str] = ()  # as RRGGBB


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
    calibration: Calibration = Calibration()  # noqa: RUF009
    only_in_tiff: list[str] = dataclasses.field(default_factory=list)
    """The things that are lost unless the output is a TIFF."""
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
    """Tells whether its metadata, or its reader, would not fit marks or labels."""

    def microns(self, page: Page) -> Mapping[str, float]:
        """Return the distance between pixels by axis, as far as it is known."""
        microns = (page.calibration or self.calibration).microns
        if microns or page.resolution is None or page.resolution.unit == NO_UNIT:
            return microns
        x, y = page.resolution.per_inch()
        return {} if round(x) in SCREEN_DPI else {"X": 25400 / x, "Y": 25400 / y}

    def scale(self, page: Page) -> Mapping[str, tuple[float, str]]:
        return self.calibration.on_map or {
            axis: (step, "µm") for axis, step in self.microns(page).items()
        }

    @property
    def images(self) -> list[Page]:
        return [page for page in self.pages if page.role is Role.IMAGE]


@contextlib.contextmanager
def decoding(part: str) -> Iterator[None]:
    """Turn a decoder's error into a refusal that names `part`.

    Their own texts do not help a user.
    """
    try:
        yield
    except Exception as error:
        if isinstance(error, RefusalError | MemoryError) or getattr(error, "strerror", None):
            raise
        if "truncated" in str(error):
            raise RefusedValueError("the file is truncated") from error
        is_known = isinstance(error, NotImplementedError)
        state = "not supported" if is_known else "damaged or not supported"
        raise RefusedValueError(f"it is {state}: {part} cannot be decoded") from error


class NoImageError(RefusedValueError):
    """Such an input fails only if the user has named it. In a folder it is passed over."""


def upright(pixels: Pixels, orientation: int) -> Pixels:
    """Return a view that shows as an EXIF or TIFF orientation says; more axes may lead."""
    if orientation in (3, 4, 6, 7):
        pixels = pixels[..., ::-1, :, :]
    if orientation in (2, 3, 7, 8):
        pixels = pixels[..., ::-1, :]
    return pixels.swapaxes(-3, -2) if is_transposed(orientation) else pixels


def is_transposed(orientation: int) -> bool:
    return orientation in (5, 6, 7, 8)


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


def subsampling(length: int, smaller: int, step: int | None = None) -> NDArray[np.int64]:
    """Return which rows or columns make a level of a pyramid. Picking makes no new colors."""
    if step is None:
        step = max(round(length / smaller), 1)
        powers = [2**n for n in range(length.bit_length()) if abs(length / 2**n - smaller) < 1]
        step = powers[0] if powers else step
        if abs(length / step - smaller) >= 1:
            return np.arange(smaller) * length // smaller
    return np.minimum(np.arange(smaller) * step, length - 1)
