"""Peak shaving against revenue, after L. Scekic et al., Energies (2020)."""

from pypsa_storage_ext import Study, hookimpl


@hookimpl
def storage_studies() -> list[Study]:
    """Offer the study ``peak_shaving``."""
    from .options import PeakShavingOptions
    from .site import SIGNS
    from .study import run_peak_shaving

    description = "Weigh a flat residual load against the plant's revenue"
    return [Study("peak_shaving", description, PeakShavingOptions, run_peak_shaving, tuple(SIGNS))]
