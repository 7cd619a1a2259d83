"""Find plants and their skeletons with PlantCV. This script does not know of dles_numba."""

import sys
import time
import zlib

import numpy as np
from plantcv import plantcv

for path in sys.argv[1:]:
    image, started = np.load(path), time.perf_counter()
    green = plantcv.threshold.binary(plantcv.rgb2gray_lab(image, "a"), 115, "dark")
    mask = plantcv.fill_holes(plantcv.fill(plantcv.closing(green, np.ones((5, 5))), 200))
    skeleton = plantcv.morphology.skeletonize(mask)
    labels, count = plantcv.create_labels(mask)
    seconds = time.perf_counter() - started
    print(count, *(zlib.crc32(each.tobytes()) for each in (mask, skeleton, labels)), seconds)
