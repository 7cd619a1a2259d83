"""DLES as one would write it in plain NumPy: the "mhyab" dilation of 8-bit RGB."""

import numpy as np


def dilation(image: np.ndarray, footprint: np.ndarray) -> np.ndarray:
    padding = [((n - 1) // 2, n // 2) for n in footprint.shape]
    padded = np.pad(image, [*padding, (0, 0)], "symmetric")
    red, green, blue = np.moveaxis(padded, -1, 0).astype(np.int16)
    hi, lo = np.maximum(np.maximum(red, green), blue), np.minimum(np.minimum(red, green), blue)
    chroma = hi - lo
    arcs = [green - blue, blue - red + 2 * chroma]
    arc = np.select([hi == red, hi == green], arcs, red - green + 4 * chroma)
    hue = np.where(arc < 0, arc + 6 * chroma, arc) / np.maximum(6 * chroma, 1)
    x, y = chroma * np.cos(2 * np.pi * hue), chroma * np.sin(2 * np.pi * hue)
    rows, columns = image.shape[:2]
    taps = [np.s_[r : r + rows, c : c + columns] for r, c in np.argwhere(footprint)]

    top_hi, top_lo, top_hue = hi[taps[0]], lo[taps[0]], hue[taps[0]]
    for tap in taps[1:]:
        other = np.where(hue[tap] == top_hue, 0, np.minimum(hi[tap], top_hi))
        top_lo = np.maximum(np.maximum(top_lo, lo[tap]), other)
        top_hue, top_hi = np.where(hi[tap] > top_hi, hue[tap], top_hue), np.maximum(top_hi, hi[tap])
    top_chroma = top_hi - top_lo
    top_hue = np.where(top_chroma == 0, 0, top_hue)
    top_x, top_y = (top_chroma * f(2 * np.pi * top_hue) for f in (np.cos, np.sin))

    nearest, best_rank = np.full((2, rows, columns), np.inf)
    result = np.empty_like(image)
    for tap in taps:
        luminance = hi[tap] + lo[tap]
        distance = np.hypot(x[tap] - top_x, y[tap] - top_y) + (top_hi + top_lo - luminance)
        turn = (hue[tap] - top_hue) % 1
        rank = luminance * 256.0 + chroma[tap] - np.minimum(turn, 1 - turn) + turn * 1e-7
        wins = (distance < nearest - 1e-10) | ((distance < nearest + 1e-10) & (rank > best_rank))
        nearest, best_rank = np.minimum(nearest, distance), np.where(wins, rank, best_rank)
        np.copyto(result, padded[tap], where=wins[..., np.newaxis])
    return result
