"""Split porous media into pores with PoreSpy. This script does not know of dles_numba."""

import sys
import time
import zlib

import numpy as np
import porespy

porespy.settings.tqdm["disable"] = True
for path in sys.argv[1:]:
    image, started = np.load(path), time.perf_counter()
    pores = porespy.filters.fill_invalid_pores(image)
    found = porespy.filters.snow_partitioning(pores)
    seconds = time.perf_counter() - started
    results = map(np.ascontiguousarray, (pores, found.peaks, found.regions))
    print(found.regions.max(), *map(zlib.crc32, results), seconds)
