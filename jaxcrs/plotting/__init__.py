"""Pictures. They are drawn without pyplot, so no screen is needed and no global state changes."""

from jaxcrs.plotting.panels import save_figure
from jaxcrs.plotting.sections import overview

__all__ = ["overview", "save_figure"]
