"""The units of sections, and the scale of radar."""

import re

FOOT = 0.3048  # m
_UNITS = {
    "alpha|azimuth|beta_s|beta_g": "degrees",
    "r_nip|midpoint_aperture|max_offset": "m",
    "k_n|k1|k2|k3": "1/m",
    "v_nmo|v_mig|velocity": "m/s",
    "uncertainty": "%",
    "w_[xy]": "s/m",
    "[mn]_[xy][xy]": "s/m^2",
}


def unit_of(name: str) -> str:
    """As in the file; empty for amplitudes and pure numbers."""
    return next(
        (unit for names, unit in _UNITS.items() if re.fullmatch(rf"(diffraction_)?({names})(_std)?(_\d)?", name)), ""
    )


def is_radar(dt: float) -> bool:
    """No seismic recorder samples so finely."""
    return dt < 1e-6
