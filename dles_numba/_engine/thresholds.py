"""Every threshold between algorithms and every tile size. None of them changes a result.

The figures are milliseconds from `python -m benchmarks.thresholds`: a dilation of the
2048×2048 mosaic on two AMD EPYC cores with AVX2. Only those of one footprint are comparable.
"""

PRUNE_FROM_TAPS = 25
"""From so many taps on, pruning beats scanning.

Scanning against pruning: 4×4, 101 to 131; 5×5, level; 7×7, 183 to 126.
"""

PRUNE_FROM_DENSITY = 0.025
"""A footprint with a smaller share of its cells set is scanned.

Scanning against pruning, with cells scattered over 63×63: 0.8 %, 225 to 339; 3.2 %, 958 to 688.
"""

MOST_PLACE_BITS_IN_32 = 16, 14, 12
"""A nominee's key has 32 bits, not 64, if its place needs at most so many.

The numbers are for pixels ranked by 8-bit samples, by a float32 and by a float64. More bits for the
place would leave too few to rank the pixels. With disk(4), 32 bits take 162 and 64 bits 176.
"""

COLOR_TILE_PIXELS = 24 * 1024
"""The size of a color tile. With disk(4): 159; 160 at a quarter of this; 178 at four times this."""

GRAY_TILE_BYTES = 384 * 1024
"""The size of a gray tile. At 31×31: 2.3; 2.6 at a quarter of this, and at four times this."""

GRAY_ROW_BYTES = 512
"""Starting a row is taken to cost as much as so many bytes, which favors wide tiles.

Here it changes nothing. On a Zen 4, 3×3 takes half as long again with 0.
"""

MOST_HALO_OVERHEAD = 1.5
"""A tile may outgrow the cache to keep the ratio of its input to its output below this.

With disk(15): 172; 184 at 1.2; 163 at 2.5.
"""

MOST_TILE_GROWTH = 16
"""A tile outgrows the cache by at most this factor. At 63×63: 220; 238 at 4; 231 at 64."""

PASS_SOURCES = 3
"""How many shorter runs one pass joins. At 31×31: 88; 88 at 2; 93 at 8."""

DIRECT_TAPS = 5
"""A window with at most so many taps is folded in one pass, not run by run.

Gray, one pass against runs: cross, 1.3 to 1.5; 5×5, 2.7 to 2.0.
"""

SHORT_AXIS = 16
"""A shorter axis is not used as the rows. 512×2048×3 gray with 3×3×3: 5.1, against 36."""

THREADS_FROM_SECONDS = 50e-6
"""An image is split for threads only into tiles of at least this estimated time.

At 128×128 with 9×9: 0.43; 0.52 with 5e-4.
"""

SMALL_IMAGE_SAMPLES = 2**14
"""Planning takes longer than such an image, so it shares a pipeline with those of similar shape."""

MOST_BALL_RUNS = 600
"""A ball with more rows goes through a distance transform."""

MERIT_FROM_TAPS = 100
"""From so many taps on, "1h" also prunes by `gray_merit`. At 11×11: 126, against 147."""

VECTORS_PER_WINDOW = 128
"""Champions give a tile up if they must look at more vectors than this for each window.

With disk(4): 59; 134 with 4; 59 with no limit.
"""

LISTED_PER_WINDOW = 32
"""The same for the entries of shortlists, each of which costs more than a vector of a strip.

At 63×63: 61; 88 with 128. With less, a photograph needs the search compiled already at 31×31.
"""

MOST_STRIPS = 24
"""Champions read an open window through if it fits so many vectors, or else make shortlists.

Reading against shortlists: 15×15 (15 vectors), 61 to 72; disk(9), level; 31×31 (62), 149 to 90.
"""

LIGHT_TILE_PIXELS = 48 * 1024
"""The size of a tile for champions and packed "projected", which have few planes.

With disk(4): 65; 69 at a quarter of this; 76 at four times this.
"""

COLOR_ROW_BYTES = 128
"""Like `GRAY_ROW_BYTES`, for light tiles. With disk(4): 58, against 61 with 0."""

PROJECTED_PRUNES_FROM_TAPS = 60, 25
"""For packed 8-bit pixels, and for all others. Scanning against pruning:

uint8 with 5×5, 57 to 77; with disk(4), level; with 9×9, 181 to 99.
float32 with 5×5, 275 to 289; with disk(4), 365 to 328.
Where many pixels repeat, pruning wins sooner.
"""

COMPONENT_BAND_PIXELS = 2**19
"""Rows of so many pixels are labeled by one thread, and then joined to the others."""

TREE_PART_PIXELS = 2**17
"""So many 8-bit pixels get a max-tree of their own, which stays in the cache while it grows."""

LABEL_PART_PIXELS = 2**20
"""An operator of several passes takes a label image in parts of this size, to save memory."""
