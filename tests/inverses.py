"""Source spaces and inverses in a spherical head, which need no MRI."""

import mne
import numpy as np
from scipy.spatial import ConvexHull

SUBJECT = "ball"


def sphere_of(info):
    return mne.make_sphere_model("auto", "auto", info, verbose="error")


def volume_forward(info, spacing=30.0):
    """Sources on a grid of so many millimetres."""
    sphere = sphere_of(info)
    space = mne.setup_volume_source_space(pos=spacing, sphere=sphere, exclude=20.0, verbose="error")
    return mne.make_forward_solution(info, None, space, sphere, verbose="error")


def surface_space(info, folder, n_vertices=40):
    """Each hemisphere is a small ball, so that its normals point every way."""
    (surfaces := folder / SUBJECT / "surf").mkdir(parents=True)
    points = np.random.default_rng(0).normal(size=(n_vertices, 3))
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    faces = ConvexHull(points).simplices
    is_inward = np.linalg.det(points[faces]) < 0
    faces[is_inward] = faces[is_inward, ::-1]
    centre = 1000 * sphere_of(info)["r0"]
    for side, shift in (("lh", -30), ("rh", 30)):
        mne.write_surface(surfaces / f"{side}.white", centre + [shift, 0, 15] + 20 * points, faces)
    return mne.setup_source_space(
        SUBJECT, "all", subjects_dir=folder, add_dist=False, verbose="error"
    )


def forward_of(info, space):
    return mne.make_forward_solution(info, None, space, sphere_of(info), verbose="error")


def minimum_norm(info, forward, **options):
    noise = mne.make_ad_hoc_cov(info, verbose="error")
    return mne.minimum_norm.make_inverse_operator(info, forward, noise, **options, verbose="error")


def beamformer(raw, forward, **options):
    covariance = mne.compute_raw_covariance(raw, verbose="error")
    return mne.beamformer.make_lcmv(raw.info, forward, covariance, **options, verbose="error")
