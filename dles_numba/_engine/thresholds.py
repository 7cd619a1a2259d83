"""Every threshold between algorithms and every tile size. None of them changes a result.

The figures are milliseconds from `python -m benchmarks.thresholds`: a dilation of the
2048×2048 mosaic on two Zen 4 cores. Only those in one comment are comparable.
"""

PRUNE_FROM_TAPS = 25
"""From so many taps on, pruning beats scanning.

Scanning against pruning: 4×4, 23 to 31; 5×5, 26 to 28; 7×7, 46 to 35.
"""

PRUNE_FROM_DENSITY = 0.025
"""A footprint with a smaller share of its cells set is scanned.

Scanning against pruning, with cells scattered over 63×63: 1.6 %, 104 to 106; 3.2 %, 235 to 168.
"""

MOST_PLACE_BITS_IN_32 = 16, 14, 12
"""A nominee's key has 32 bits, not 64, if its place needs at most so many.

The numbers are for pixels ranked by 8-bit samples, by a float32 and by a float64. At 15×15, 32 bits
take 41 and 64 bits 44. More bits for the place would leave too few to rank the pixels.
"""

COLOR_TILE_PIXELS = 24 * 1024
"""The size of a color tile, whose planes then fill a 1 MB cache.

With disk(4): 44; 48 at a quarter of this; 42 at four times this.
"""

GRAY_TILE_BYTES = 384 * 1024
"""The size of a gray tile. At 31×31: 1.3 with a quarter of this, 0.95, and 0.88 with four times."""

GRAY_ROW_BYTES = 512
"""Starting a row is taken to cost as much as so many bytes, which favors wide tiles.

At 3×3: 0.41, against 0.62 with 0.
"""

MOST_HALO_OVERHEAD = 1.5
"""A tile may outgrow the cache to keep the ratio of its input to its output below this.

At 63×63: 86; 99 at 1.2; 110 at 2.5.
"""

MOST_TILE_GROWTH = 16
"""A tile outgrows the cache by at most this factor. With disk(50): 243; 340 at 4; 251 at 64."""

PASS_SOURCES = 3
"""How many shorter runs one pass joins. At 31×31: 33; 34 at 2; 36 at 8."""

DIRECT_TAPS = 5
"""A window with at most so many taps is folded in one pass, not run by run.

Gray, one pass against runs: cross, 0.45 to 0.58; 5×5, 1.0 to 0.6.
"""

SHORT_AXIS = 16
"""A shorter axis is not used as the rows. 512×2048×3 gray with 3×3×3: 3.3, against 33."""

THREADS_FROM_SECONDS = 50e-6
"""An image is split for threads only into tiles of at least this estimated time.

At 128×128 with 9×9: 0.15; 0.21 with 5e-4.
"""

SMALL_IMAGE_SAMPLES = 2**14
"""Planning takes longer than such an image, so it shares a pipeline with those of similar shape."""

MOST_BALL_RUNS = 600
"""A ball with more rows goes through a distance transform."""

MERIT_FROM_TAPS = 100
"""From so many taps on, "1h" also prunes by `gray_merit`. At 11×11: 39, against 45."""

VECTORS_PER_WINDOW = 128
"""Champions give a tile up if they must look at more vectors than this for each window."""

MOST_STRIPS = 24
"""Champions read an open window through if it fits so many vectors, or else make shortlists."""

LIGHT_TILE_PIXELS = 48 * 1024
"""The size of a tile for champions and packed "projected", which have few planes.

At 3×3: 10.4; 11.6 at a quarter of this.
"""

COLOR_ROW_BYTES = 128
"""Like `GRAY_ROW_BYTES`, for light tiles. At 3×3: 10.4, against 11.6 with 0."""

PROJECTED_PRUNES_FROM_TAPS = 60, 25
"""For packed 8-bit pixels, and for all others. Closings, scanning against pruning:

uint8 with disk(4), 81 to 103; with 9×9, 108 to 75.
float32 with 5×5, 248 to 289; with disk(4), level.
"""

COMPONENT_BAND_PIXELS = 2**19
"""Rows of so many pixels are labeled by one thread, and then joined to the others."""

TREE_PART_PIXELS = 2**17
"""So many 8-bit pixels get a max-tree of their own, which stays in the cache while it grows."""

LABEL_PART_PIXELS = 2**20
"""An operator of several passes takes a label image in parts of this size, to save memory."""
