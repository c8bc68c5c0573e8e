"""Pictures. They are drawn without pyplot, so no screen is needed and no global state changes."""

from jaxcrs.plotting.inversion import statics_figure, tomogram_figure
from jaxcrs.plotting.panels import saved
from jaxcrs.plotting.sections import overview

__all__ = ["overview", "saved", "statics_figure", "tomogram_figure"]
