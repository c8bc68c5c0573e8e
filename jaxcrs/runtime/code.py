"""Which code this is. Between two releases, the version does not tell."""

import hashlib
from contextlib import suppress
from pathlib import Path

from jaxcrs import __version__

PACKAGE = Path(__file__).parents[1]


def source_hash() -> str:
    """The same wherever the package is installed, from a wheel or as a source tree."""
    digest = hashlib.sha256(__version__.encode())
    for source in sorted(path.as_posix() for path in PACKAGE.rglob("*.py")):
        with suppress(OSError):  # an editor's lock is a link to nowhere
            digest.update(Path(source).read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:16]


CODE = source_hash()  # on import, since an update may replace the files under a process that lives long
