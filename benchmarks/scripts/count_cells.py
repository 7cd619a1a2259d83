"""Count and measure the cells in gray images. This script does not know of dles_numba."""

import sys
import time
import zlib

import numpy as np
from scipy import ndimage
from skimage import morphology, segmentation

for path in sys.argv[1:]:
    image, started = np.load(path), time.perf_counter()
    spots = morphology.white_tophat(image, morphology.disk(15))
    cells = morphology.closing(spots > 600, morphology.disk(3))
    cells = morphology.remove_small_objects(ndimage.binary_fill_holes(cells), max_size=30)
    labels, count = ndimage.label(cells)
    outlines = segmentation.find_boundaries(labels)
    distances = ndimage.distance_transform_edt(cells)
    seconds = time.perf_counter() - started
    print(count, *map(zlib.crc32, (spots, labels, outlines, distances)), seconds)
