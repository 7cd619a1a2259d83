"""Every operator on top of `reference.morph`, with masks and alpha. Channels, if any, are last."""

import numpy as np
import reference
from reference_projected import Projected


def _step(image, footprint, sign, mirrored, absent, alpha, method, cval, **options):
    """`absent` has a flag for each pixel, or for each sample if the channels never meet."""

    def is_visible(index):
        value = cval[3] if index is None else image[index][3]
        return None if np.isnan(value) else value != 0

    options.update(mirrored=mirrored, is_visible=is_visible if alpha == "shape" else None)

    def gray(channel, absent, **options):
        options.update(color=False, cval=cval[channel], absent=absent)
        return reference.morph(image[..., channel], footprint, sign, **options)

    if method == "channelwise":
        flags = [None if absent is None else absent[..., n] for n in range(image.shape[-1])]
        return np.stack([gray(n, each, **options) for n, each in enumerate(flags)], -1)
    result = reference.morph(
        image, footprint, sign, method=method, cval=cval, absent=absent, **options
    )
    if method == "les" and alpha == "shape":
        result[..., 3] = gray(3, absent, mode=options["mode"], mirrored=mirrored)
    return result


def _compose(name, image, step, there_and_back, colors):
    def minus(left, right):
        return reference.difference(left, right, image, bool(colors), colors)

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
        result = _compose(name, image, projected.step, projected.there_and_back, colors)
    else:
        result = _compose(name, image, step, there_and_back, colors)
    if absent is not None:
        result[absent] = image[absent]
    return result.astype(image.dtype)


def apply(
    name, image, footprint, *, alpha="carry", method="dles", cval=0, mode="reflect", **options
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
