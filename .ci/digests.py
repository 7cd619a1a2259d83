"""Print a digest of each of many results, which must be the same on every platform."""

import hashlib
import itertools

import numpy as np
from skimage import data

import dles_numba
from dles_numba import morphology, ndimage

generator = np.random.default_rng(0)
photograph = data.astronaut()[100:260, 150:350]
tied = generator.integers(4, size=photograph.shape, dtype=np.uint8) * 85
rgb = np.vstack([photograph, tied])
fine = rgb * np.uint16(256) + generator.integers(256, size=rgb.shape, dtype=np.uint16)
images = {"uint8": rgb, "uint16": fine, "float32": np.float32(fine) / np.float32(65535)}
footprints = {"3x3": np.ones((3, 3)), "disk 4": dles_numba.disk(4), "21x21": np.ones((21, 21))}
methods = [{"distance": each} for each in ("mhyab", "polar", "1h")]
methods += [{"method": each} for each in ("les", "reference", "channelwise", "projected")]


def show(name: str, result: np.ndarray) -> None:
    print(name, hashlib.sha256(np.ascontiguousarray(result)).hexdigest()[:16], flush=True)


for dtype, footprint, options in itertools.product(images, footprints, methods):
    closed = dles_numba.closing(images[dtype], footprints[footprint], **options)
    show(f"closing {dtype} {footprint} {options}", closed)
show("non-flat", dles_numba.closing(rgb, structure=np.eye(3)))

gray = rgb[..., 1]
mask = gray > 110
for function in (morphology.area_opening, morphology.white_tophat, morphology.local_maxima):
    show(function.__name__, function(gray))
for function in (
    morphology.label,
    morphology.remove_small_objects,
    morphology.skeletonize,
    morphology.thin,
    ndimage.binary_fill_holes,
    ndimage.distance_transform_edt,
):
    show(function.__name__, function(mask))
show("reconstruction", dles_numba.opening_by_reconstruction(rgb, dles_numba.disk(2)))

for dtype, footprint in itertools.product(images, footprints):
    show(f"median {dtype} {footprint}", dles_numba.median(images[dtype], footprints[footprint]))
labels = dles_numba.split(mask, spacing=(1.3, 0.7))
show("split", labels)
show("watershed", dles_numba.watershed(gray, labels * (gray > 200)))
show("clear_border", dles_numba.clear_border(labels))
show("labels", dles_numba.dilation(labels, dles_numba.disk(3), method="labels"))
show("majority", dles_numba.majority(gray // 32))
show("sieve", dles_numba.sieve(gray // 32, 8))
show("unmix", dles_numba.unmix(rgb, stain="hematoxylin"))
# The axes' lengths are left out: they come from LAPACK, whose last bits vary.
properties = "area", "centroid", "bbox", "perimeter", "intensity_mean", "intensity_std"
table = dles_numba.regionprops_table(labels, images["float32"], properties)
show("regionprops_table", np.array(list(table.values())))
