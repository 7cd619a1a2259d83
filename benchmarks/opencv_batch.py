"""What a person with a folder of images would write with OpenCV: `opencv_batch.py IN OUT`."""

import os
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import cv2
import numpy as np

source, target = map(Path, sys.argv[1:])
disk = np.uint8(np.hypot(*np.ogrid[-4:5, -4:5]) <= 4)


def close(path: Path) -> None:
    closed = cv2.morphologyEx(cv2.imread(str(path)), cv2.MORPH_CLOSE, disk)
    assert cv2.imwrite(str(target / f"{path.stem}.png"), closed)


target.mkdir()
with ThreadPoolExecutor(os.cpu_count()) as pool:
    list(pool.map(close, source.iterdir()))
