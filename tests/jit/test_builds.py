"""Other builds of the kernels give the same bits, and no index overflows."""

import pytest
from processes import run

EVERY_KERNEL = """
import hashlib
from samples import CONTENTS, picture
image = np.concatenate([picture(name, (9, 70)) for name in CONTENTS])
digest, disk, weights = hashlib.sha256(), dles_numba.disk(5), np.arange(6).reshape(2, 3)
for mode in ("reflect", "ignore"):
    for arguments, options in [
        *(((image, f), {"distance": d}) for f in (None, disk) for d in ("mhyab", "polar", "1h")),
        ((image.reshape(-1, 9, 70, 3), dles_numba.ball(3)), {}),
        ((image[::-1, :1] / np.float32(7), np.ones((2, 3))), {}),
        ((image, dles_numba.disk(6)), {"distance": "1h"}),
        ((image, dles_numba.disk(12)), {}),
        ((image * np.float32(1 / 255), disk), {}),
        ((image, disk), {"method": "projected"}),
        ((image / np.float32(7), disk), {"method": "projected"}),
        ((image * np.float32(1 / 255), None), {"method": "projected"}),
        ((image * np.uint16(9), None), {"method": "projected"}),
        ((image, disk), {"method": "les"}),
        ((image, disk), {"method": "reference"}),
        ((image, disk), {"method": "channelwise"}),
        ((image,), {"method": "reference", "structure": weights}),
        ((image[..., 0].astype(">f4"), disk), {}),
        ((image[..., 0],), {"structure": weights}),
    ]:
        digest.update(dles_numba.toggle_contrast(*arguments, mode=mode, **options).tobytes())
gray = np.ma.masked_less(image[..., 0], 50)
digest.update(dles_numba.opening_by_reconstruction(gray, disk).data.tobytes())
for plane in (image[..., 0] // 64, image[..., 0] > 99):
    for name in ("label", "area_opening", "diameter_closing", "max_tree_local_maxima"):
        digest.update(getattr(dles_numba, name)(plane).tobytes())
for name in ("local_maxima", "skeletonize", "thin", "convex_hull_image", "convex_hull_object"):
    digest.update(getattr(dles_numba, name)(plane).tobytes())
digest.update(dles_numba.skeletonize(image > 99).tobytes())
digest.update(dles_numba.medial_axis(plane, rng=0).tobytes())
digest.update(dles_numba.remove_small_objects(gray.mask, max_size=9).tobytes())
print(digest.hexdigest())
"""


@pytest.fixture(scope="module")
def usual_digest():
    return run(EVERY_KERNEL)


@pytest.mark.builds
def test_with_bounds_checks(usual_digest):
    overrun = """
from dles_numba._engine import tiling
tiling.MAX_LANES = -256
for distance in ("mhyab", "polar"):
    try:
        dles_numba.dilation(image[:20], distance=distance)
    except IndexError:
        print("caught")
"""
    output = run(EVERY_KERNEL + overrun, NUMBA_BOUNDSCHECK=1)
    assert output.split() == [usual_digest, "caught", "caught"]


@pytest.mark.builds
def test_avx2_alone_is_vectorized_and_gives_the_same_bits(usual_digest, tmp_path):
    from llvmlite import binding

    if not binding.get_host_cpu_features().get("avx2"):
        pytest.skip("this processor has no AVX2")
    keep_assembly = """
from dles_numba._jit.internals import KernelLibrary
made, finish = [], KernelLibrary._finalize_final_module
KernelLibrary._finalize_final_module = lambda library: made.append(library) or finish(library)
"""
    count_wide_instructions = """
for name in (
    *("decompose", "fold", "make_keys", "place_on_screen", "select_by_scan", "select_by_pruning"),
    *("crown_by_strips", "crown_by_shortlists", "project_by_scan", "project_by_pruning"),
):
    variants = [each.get_asm_str() for each in made if f".{name}." in each.name]
    assert variants, name
    for assembly in variants:
        assert "%ymm" in assembly and "%zmm" not in assembly
        assert not any(scalar in assembly for scalar in ("vsqrtss", "vsqrtsd", "vdivss", "vdivsd"))
"""
    environment = {
        "NUMBA_CPU_NAME": "haswell",
        "NUMBA_CPU_FEATURES": "+avx2,+fma",
        "NUMBA_CACHE_DIR": tmp_path,
    }
    assert (
        run(keep_assembly + EVERY_KERNEL + count_wide_instructions, **environment) == usual_digest
    )


@pytest.mark.slow
@pytest.mark.parametrize("shape", [(2**31 + 999,), (46400, 46400), (27000, 27000, 3)])
def test_more_than_2_to_the_31_elements(shape):
    code = f"""
        image = np.zeros({shape}, np.uint8)
        spatial = min(image.ndim, 2)
        image[(-3,) * spatial] = 9
        result = dles_numba.dilation(image, np.ones((3,) * spatial))
        patch = result[(slice(-4, -1),) * spatial]
        print((patch == 9).all(), np.count_nonzero(result) == patch.size)
    """
    assert run(code) == "True True"
