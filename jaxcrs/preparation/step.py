"""What a step of preparation is. Each is fitted to the records as the steps before it leave them, and then applied."""

from typing import TYPE_CHECKING, Any, ClassVar

from jaxcrs.preparation.batch import Batch
from jaxcrs.survey.conditioned import Members
from jaxcrs.survey.survey import Survey

if TYPE_CHECKING:
    from jaxcrs.preparation.records import Records


class Step:
    """Steps that share a `name` are turned off together, by the option of that name if there is one."""

    name: ClassVar[str]
    needs_stations: ClassVar[bool] = False  # the user is warned if they cannot be told apart

    def fit(self, records: "Records") -> None:
        """Measures what it needs, and keeps that. It is sent to a cluster's workers, so it does not keep `records`."""

    def describe(self, records: "Records") -> str:
        """What it did, for the user and for `run.json`."""
        raise NotImplementedError


class TraceStep(Step):
    """It works on a few gathers at a time. All such steps are compiled into one program."""

    is_filter: ClassVar[bool] = False  # a gain or a filter, which takes nothing out of the traces

    def arrays(self, members: Members) -> Any:
        """What `apply` needs for these traces, as a pytree of numbers and arrays."""

    @staticmethod
    def apply(arrays: Any, batch: Batch) -> Batch:
        """Pure JAX."""
        raise NotImplementedError


class SurveyStep(Step):
    """It works on the whole of `records.survey`, so it comes after every `TraceStep`."""

    def apply(self, survey: Survey) -> Survey:
        raise NotImplementedError
