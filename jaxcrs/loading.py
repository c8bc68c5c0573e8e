"""Opening any folder that jaxcrs has written."""

import os
from pathlib import Path
from typing import Any

from jaxcrs.results.folder import read_run
from jaxcrs.runs.result import as_result


def load(folder: str | os.PathLike[str]) -> Any:
    """The `Result`, `Statics` or `Tomogram` that a finished folder holds."""
    folder = Path(folder).absolute()
    run = read_run(folder)
    if run.get("kind") == "statics":
        from jaxcrs.inversion.statics import open_statics

        return open_statics(folder, run)
    if run.get("kind") == "tomography":
        from jaxcrs.inversion.tomography import open_tomogram

        return open_tomogram(folder, run)
    return as_result(folder)
