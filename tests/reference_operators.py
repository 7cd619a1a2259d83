"""Every operator on top of `reference.morph`, with masks and alpha. Channels, if any, are last."""

import numpy as np
import reference
from reference_projected import Projected


def _step(image, footprint, sign, mirrored, absent, alpha, method, cval, **options):
    """`absent` has a flag for each pixel, or for each sample if the channels never meet."""

    options.update(mirrored=mirrored, alpha=alpha)
    if method != "channelwise":
        return reference.morph(
            image, footprint, sign, method=method, cval=cval, absent=absent, **options
        )

    def gray(channel):
        own = {"cval": cval[channel], "absent": None if absent is None else absent[..., channel]}
        if alpha == "shape":
            own["alphas"] = image[..., 3], image.dtype.type(cval[3])
        if alpha == "shape" and channel == 3:
            own["structure"] = None
        return reference.morph(image[..., channel], footprint, sign, color=False, **options | own)

    return np.stack([gray(channel) for channel in range(image.shape[-1])], -1)


def _compose(name, image, step, there_and_back, colors, alpha):
    def minus(left, right):
        if alpha == "shape":
            left, right = reference.as_seen(left), reference.as_seen(right)
        return reference.difference(left, right, image, bool(colors), colors, alpha)

    return {
        "dilation": lambda: step(image, 1),
        "erosion": lambda: step(image, -1),
        "opening": lambda: there_and_back(image, -1),
        "closing": lambda: there_and_back(image, 1),
        "white_tophat": lambda: minus(image, there_and_back(image, -1)),
        "black_tophat": lambda: minus(there_and_back(image, 1), image),
        "gradient": lambda: minus(step(image, 1), step(image, -1)),
    }[name]()


def _filtered(name, image, mask, footprint, alpha, method, cval, mode, **options):
    colors = image.shape[-1] - (image.shape[-1] == 4 and alpha != "band")
    colors *= method != "channelwise"
    absent = mask
    if alpha == "mask":
        absent = np.broadcast_to(image[..., 3:] == 0, image.shape) | (mask is not None and mask)
        mode = "ignore" if mode == "constant" and cval[3] == 0 else mode
    if colors and absent is not None:
        absent = absent[..., :colors].any(-1)

    def step(image, sign, mirrored=False):
        return _step(
            image, footprint, sign, mirrored, absent, alpha, method, cval, mode=mode, **options
        )

    def there_and_back(image, sign):
        return step(step(image, sign), -sign, True)

    if method == "projected":
        projected = Projected(image, footprint, absent, alpha, cval, mode)
        result = _compose(name, image, projected.step, projected.there_and_back, colors, alpha)
    else:
        result = _compose(name, image, step, there_and_back, colors, alpha)
    if absent is not None:
        result[absent] = image[absent]
    return result.astype(image.dtype)


def apply(
    name, image, footprint, *, alpha="shape", method="dles", cval=0, mode="reflect", **options
):
    """Return the values of the result. A gray image comes with one channel, as "channelwise"."""
    mask = np.ma.getmaskarray(image) if np.ma.isMaskedArray(image) else None
    image, cval = np.asarray(image), np.broadcast_to(cval, image.shape[-1])
    alpha = alpha if image.shape[-1] == 4 else "carry"

    def part(channels, alpha, method, **options):
        part_mask = None if mask is None else mask[..., channels]
        arguments = footprint, alpha, method, cval[channels], mode
        return _filtered(name, image[..., channels], part_mask, *arguments, **options)

    if alpha != "band" or method == "projected":
        return part(slice(None), alpha, method, **options)
    band = part(slice(3, 4), "carry", "channelwise", structure=options.get("structure"))
    return np.concatenate([part(slice(3), "carry", method, **options), band], -1).astype(
        image.dtype
    )
