"""Every threshold between algorithms and every tile size. None of them changes a result.

The figures are milliseconds from `python -m benchmarks.thresholds`: a dilation of the
2048×2048 mosaic on two Zen 4 cores. Only those in one comment are comparable.
"""

PRUNE_FROM_TAPS = 25
"""Scanning against pruning: 4×4, 23 to 31; 5×5, 26 to 28; 7×7, 46 to 35."""

PRUNE_FROM_DENSITY = 0.025
"""Scanning against pruning, cells scattered over 63×63: 1.6 %, 104 to 106; 3.2 %, 235 to 168."""

MOST_PLACE_BITS_IN_32 = 16, 12
"""For DLES on 8-bit samples, and for all else: a nominee's key fits 32 bits if its place needs no
more. At 15×15, 41 against 44. More would blur the pixels' merit, and with it the pruning.
"""

COLOR_TILE_PIXELS = 12 * 1024
"""Its planes fill a 1 MB cache. With disk(4): 44; 48 at a quarter; 42 at four times this."""

GRAY_TILE_BYTES = 384 * 1024
"""At 31×31: 1.3 with a quarter of this, 0.95 with this, 0.88 with four times this."""

GRAY_ROW_BYTES = 512
"""What starting a row counts as, which favors wide tiles. At 3×3: 0.41, against 0.62 with 0."""

MOST_HALO_OVERHEAD = 1.5
"""Tiles outgrow the cache to keep input / output below this. 63×63: 86; 99 at 1.2; 110 at 2.5."""

MOST_TILE_GROWTH = 16
"""But by no more than this factor. With disk(50): 243; 340 at 4; 251 at 64."""

PASS_SOURCES = 4
"""How many shorter runs one pass joins. At 31×31: 33; 34 at 2; 36 at 8."""

DIRECT_TAPS = 5
"""So few take one pass. Gray, one pass against runs: cross, 0.45 to 0.58; 5×5, 1.0 to 0.6."""

SHORT_AXIS = 16
"""A shorter axis does not serve for rows. 512×2048×3 gray with 3×3×3: 3.3, against 33."""

THREADS_FROM_SECONDS = 50e-6
"""The least estimated work for a tile of its own. 128×128, 9×9: 0.15; 0.21 at 5e-4."""

SMALL_IMAGE_SAMPLES = 2**14
"""Planning takes longer than such an image, so it shares a pipeline with those of similar shape."""

MOST_BALL_RUNS = 600
"""A ball with more rows goes through a distance transform."""

MERIT_FROM_TAPS = 100
"""From here on, "1h" prunes by its merit from a gray. At 11×11: 39, against 45."""

STRIPS_PER_WINDOW = 96
"""Champions give a tile up beyond this. At 31×31: 40; 52 at 6; 40 with no limit."""

MOST_WIDE_KEY_STRIPS = 24
"""With 64-bit keys, champions beat the search at 15×15, but no longer at 31×31."""

LIGHT_TILE_PIXELS = 48 * 1024
"""For champions and packed "projected", which have few planes. At 3×3: 10.4; 11.6 at a quarter."""

COLOR_ROW_BYTES = 512
"""Like `GRAY_ROW_BYTES`, for light tiles. At 3×3: 10.4, against 11.6 with 0."""

PROJECTED_PRUNES_FROM_TAPS = 60, 40
"""For packed 8-bit pixels, and for all others. Closings, scanning against pruning:

uint8 with disk(4), 81 to 103; with 9×9, 108 to 75.
float32 with 5×5, 248 to 289; with disk(4), level.
"""

COMPONENT_BAND_PIXELS = 2**19
"""Rows of so many pixels are labeled by one thread, and then joined to the others."""

TREE_PART_PIXELS = 2**17
"""So many 8-bit pixels get a max-tree of their own, which stays in the cache while it grows."""
