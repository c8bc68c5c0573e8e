"""Pictures. They are drawn without pyplot, so no screen is needed and no global state changes."""

from jaxcrs.plotting.cuts import View
from jaxcrs.plotting.gather_figure import GatherView, gather_figure
from jaxcrs.plotting.inversion_figures import statics_figure, tomogram_figure
from jaxcrs.plotting.migration_figures import journey_figure
from jaxcrs.plotting.panels import saved
from jaxcrs.plotting.record_figures import prepared_overview
from jaxcrs.plotting.stack_overview import result_figure, section_figure
from jaxcrs.plotting.survey_figures import survey_figure

__all__ = [
    "GatherView", "View", "gather_figure", "journey_figure", "prepared_overview", "result_figure",
    "saved", "section_figure", "statics_figure", "survey_figure", "tomogram_figure",
]  # fmt: skip
