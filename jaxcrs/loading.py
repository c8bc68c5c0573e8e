"""Opening any folder that jaxcrs has written."""

import os
from pathlib import Path
from typing import Any

from jaxcrs.stacking.result import as_result, open_result
from jaxcrs.store.folder import read_run


def load(folder: str | os.PathLike[str]) -> Any:
    """The `Result`, `Migration`, `Prepared`, `Processed`, `Statics` or `Tomogram` that a finished folder holds."""
    folder = Path(folder).absolute()
    run = read_run(folder)
    if run.get("kind") == "statics":
        from jaxcrs.residual_statics.statics import open_statics

        return open_statics(folder, run)
    if run.get("kind") == "prepared":
        from jaxcrs.preparation.prepared import open_prepared

        return open_prepared(folder, run)
    if run.get("kind") == "process":
        from jaxcrs.processing.process import open_processed

        return open_processed(folder, run)
    if run.get("kind") == "tomography":
        from jaxcrs.reflection_tomography.tomogram import open_tomogram

        return open_tomogram(folder, run)
    return open_result(folder, run) if run.get("kind") == "migration" else as_result(folder)
