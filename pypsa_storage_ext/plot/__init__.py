"""Figures of schedules, and what a study needs to draw its own in the same style."""

from pypsa_storage_ext.plot.labels import label
from pypsa_storage_ext.plot.schedule import Plots
from pypsa_storage_ext.plot.style import COLORS, panels, text

__all__ = ["COLORS", "Plots", "label", "panels", "text"]
