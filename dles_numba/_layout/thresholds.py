"""Every threshold between algorithms and every tile size. None of them changes a result.

The figures are milliseconds from `python -m benchmarks.thresholds`: a dilation of the
2048×2048 mosaic on two Zen 5 cores. Only those in one comment are comparable.
"""

PRUNE_FROM_TAPS = 25
"""Scanning against pruning: 4×4, 16 to 20; 5×5, 21 to 20; 7×7, 34 to 22."""

PRUNE_FROM_DENSITY = 0.025
"""Scanning against pruning, for cells scattered over 63×63: 1.6 %, 70 to 72; 3.2 %, 173 to 108."""

MOST_PLACE_BITS_IN_32 = 12
"""A nominee's key fits 32 bits if its place needs no more: at 15×15, 23.9 against 25.3.

More would blur the merit of 16-bit pixels, and with it the pruning.
"""

COLOR_TILE_PIXELS = 12 * 1024
"""Its planes fill a 1 MB cache. From a quarter to four times this, times are within 5 %."""

GRAY_TILE_BYTES = 384 * 1024
"""At 31×31: 0.89 with a quarter of this, 0.59 with this, 0.53 with four times this."""

GRAY_ROW_BYTES = 512
"""What starting a row counts as, which favors wide tiles. At 3×3: 0.31, against 0.46 with 0."""

MOST_HALO_OVERHEAD = 1.5
"""Tiles outgrow the cache to keep input / output below this. At 63×63: 45; 52 at 1.2; 54 at 2.5."""

MOST_TILE_GROWTH = 16
"""But by no more than this factor. With disk(50): 151; 214 at 4; 154 at 64."""

PASS_SOURCES = 4
"""How many shorter runs one pass joins. At 31×31: 31.8; 32.6 at 2; 32.9 at 8."""

DIRECT_TAPS = 5
"""So few take one pass. Gray, one pass against runs: cross, 0.26 to 0.36; 5×5, 0.61 to 0.37."""

SHORT_AXIS = 16
"""A shorter axis does not serve for rows. 512×2048×3 gray with 3×3×3: 1.6, against 16."""

THREADS_FROM_SECONDS = 50e-6
"""The least estimated work for a tile of its own. On 128×128, 5e-6 to 5e-4 are within noise."""

SMALL_IMAGE_SAMPLES = 2**14
"""Planning takes longer than such an image, so it shares a pipeline with those of similar shape."""

MOST_BALL_RUNS = 600
"""A ball with more rows goes through a distance transform."""

MERIT_FROM_TAPS = 100
"""From here on, "1h" prunes by its merit from a gray."""

STRIPS_PER_WINDOW = 96
"""Champions give a tile up beyond this."""

LIGHT_TILE_PIXELS = 48 * 1024
"""For champions and "projected", which have few planes."""

COLOR_ROW_BYTES = 512
"""Like `GRAY_ROW_BYTES`, for light tiles."""
