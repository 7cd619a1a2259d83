"""What the tests of the formats share."""

import numpy as np
from PIL import Image, ImageCms, ImageOps
from samples import picture

import dles_numba

FOOTPRINT = np.array([[1, 1, 1, 1], [1, 0, 0, 0]])

RGB, RGBA = picture("photograph", (37, 50)), picture("photograph", (37, 50), alpha=True)

GRAY = RGB[..., 1]

PROFILE = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()


def dilated(image, **options):
    return dles_numba.dilation(image, FOOTPRINT, **options)


def shown(path):
    with Image.open(path) as image:
        upright = ImageOps.exif_transpose(image)
        return np.asarray(upright.convert("RGBA" if image.has_transparency_data else "RGB"))
