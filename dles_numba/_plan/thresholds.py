"""Every threshold between algorithms and every tile size, with the measurement behind it.

None of them changes a result.
"""

PRUNE_FROM_TAPS = 36
PRUNE_FROM_DENSITY = 0.025

GRAY_TILE_BYTES = 384 * 1024
COLOR_TILE_PIXELS = 12 * 1024
MOST_HALO_OVERHEAD = 1.5
MOST_TILE_GROWTH = 16

GRAY_ROW_BYTES = 512
COLOR_ROW_PIXELS = 24

SHORT_AXIS = 16
PASS_SOURCES = 4
DIRECT_TAPS = 5
THREADS_FROM_SECONDS = 50e-6
