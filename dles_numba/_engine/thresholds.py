"""Every threshold between algorithms and every tile size. None of them changes a result.

The figures are milliseconds from `python -m benchmarks.thresholds`: a dilation of the
2048×2048 mosaic on two AMD Zen 3 cores with AVX2. Only those of one footprint are comparable.
"""

PRUNE_FROM_TAPS = 25
"""From so many taps on, pruning beats scanning.

Scanning against pruning: 4×4, 40 to 53; 5×5, level; 7×7, 77 to 50.
"""

PRUNE_FROM_DENSITY = 0.025
"""A footprint with a smaller share of its cells set is scanned.

Scanning against pruning, with cells scattered over 63×63: 0.8 %, 91 to 135; 3.2 %, 303 to 197.
"""

MOST_PLACE_BITS_IN_32 = 16, 14, 12
"""A nominee's key has 32 bits, not 64, if its place needs at most so many.

The numbers are for pixels ranked by small integers, by a float32 and by a float64. More bits for
the place would leave too few to rank the pixels. With disk(4), 32 bits take 56 and 64 bits 60.
"""

SHORT_PLANES_FROM_SOURCES = 20
"""A fold of 16-bit colors that reads so many sources in all goes through `ShortEigen`."""

COLOR_TILE_PIXELS = 24 * 1024
"""The size of a color tile. With disk(4): 57; 61 at a quarter of this; 59 at four times this."""

GRAY_TILE_BYTES = 384 * 1024
"""The size of a gray tile. At 31×31: 0.78; 0.90 at a quarter of this; level at four times."""

GRAY_ROW_BYTES = 512
"""Starting a row is taken to cost as much as so many bytes, which favors wide tiles.

At 3×3: 0.42, against 0.50 with 0.
"""

MOST_HALO_OVERHEAD = 1.5
"""A tile may outgrow the cache to keep the ratio of its input to its output below this.

At 63×63: 58; 91 at 1.2; 58 at 2.5.
"""

MOST_TILE_GROWTH = 16
"""A tile outgrows the cache by at most this factor. At 63×63, 4 to 64 are level."""

PASS_SOURCES = 3
"""How many shorter runs one pass joins. At 31×31, 2 to 8 are level."""

DIRECT_TAPS = 5
"""A window with at most so many taps is folded in one pass, not run by run.

Gray, one pass against runs: cross, 0.39 to 0.48; 5×5, 0.90 to 0.53.
"""

SHORT_AXIS = 16
"""A shorter axis is not used as the rows. 512×2048×3 gray with 3×3×3: 2.1, against 28."""

THREADS_FROM_SECONDS = 50e-6
"""An image is split for threads only into tiles of at least this estimated time.

At 128×128 with 9×9: 0.21; 0.24 with 5e-4.
"""

SMALL_IMAGE_SAMPLES = 2**14
"""Planning takes longer than such an image, so it shares a pipeline with those of similar shape."""

MOST_BALL_RUNS = 600
"""A ball with more rows goes through a distance transform."""

MERIT_FROM_TAPS = 100
"""From so many taps on, "1h" also prunes by `gray_merit`. At 11×11: 54, against 65."""

VECTORS_PER_WINDOW = 128
"""Champions give a tile up if they must look at more vectors than this for each window.

With disk(4): 23; 51 with 4; 23 with no limit.
"""

LISTED_PER_WINDOW = 32
"""The same for the entries of shortlists, each of which costs more than a vector of a strip.

At 63×63: 58; 87 with 128. With less, a photograph needs the search compiled already at 31×31.
"""

MOST_STRIPS = 24
"""Champions read an open window through if it fits so many vectors, or else make shortlists.

Reading against shortlists: 15×15 (15 vectors), 27 to 35; disk(9), 40 to 48; 31×31 (62), 58 to 41.
"""

LIGHT_TILE_PIXELS = 48 * 1024
"""The size of a tile for DLES on small integers and for packed "projected", with narrow planes.

With disk(4): 22; 23 at a quarter of this; 24 at four times this.
"""

COLOR_ROW_BYTES = 128
"""Like `GRAY_ROW_BYTES`, for light tiles. With disk(4): 22.6; 23.0 with 0; 24.7 with 4096."""

PROJECTED_PRUNES_FROM_TAPS = 60, 25
"""For packed 8-bit pixels, and for all others. Scanning against pruning:

uint8 with 5×5, 19 to 27; with disk(4), 33 to 35; with 9×9, 47 to 29.
float32 with 5×5, 77 to 84; with disk(4), 98 to 94.
Where many pixels repeat, pruning wins sooner.
"""

MOST_NETWORK_TAPS = 121
"""A percentile of at most so many taps takes a selection network, which then compiles for 1 s.

A network against counting: uint8 with 9×9, 7 to 16; uint16 with 11×11, 35 to 89.
"""

LEAST_NETWORK_SAMPLES = 4096
"""A smaller tile is counted, since a network must be compiled for each count of taps and rank."""

SECONDS_TO_COUNT = 1e-10
"""For each tap of a percentile by counting, times the bytes of a key and those of a count."""

SECONDS_TO_SLIDE = 1.7e-9, 16e-9, 100e-9
"""For a histogram by edges: for each run of the window, and for an 8-bit or a deeper sample.

Edges against counting: uint16 with 15×15, 295 to 171.
"""

SECONDS_BY_COLUMNS = 17e-9
"""For each sample, with a histogram by columns."""

RANK_TILE_BYTES = 96 * 1024
"""The size of a tile for a network or for counting. From 24 to 384 KB they are level."""

COLUMNS_TILE_SAMPLES = 24 * 1024
"""The size of a tile for a histogram by columns."""

SORTED_TILE_SAMPLES = 24 * 1024
"""The size of a tile whose samples are sorted for a histogram."""

COMPONENT_BAND_PIXELS = 2**19
"""Rows of so many pixels are labeled by one thread, and then joined to the others."""

SPLIT_GROUP_PIXELS = 2**15
"""Objects with so many pixels in all are split by one task."""

MEASURED_BAND_PIXELS = 2**18
"""Rows of so many pixels are measured by one task."""

TREE_PART_PIXELS = 2**17
"""So many 8-bit pixels get a max-tree of their own, which stays in the cache while it grows."""

PART_PIXELS = 2**20
"""To save memory, several passes over labels and a color median go by parts of this size."""
