"""The examples of the released docs run on today's code, but for pages that test_docs runs as they stand."""

import subprocess

import pytest

from tests.release import test_docs

RELEASE = "761991771f7cd04cad1ce6fb66224288c216b43f"
TUTORIAL = "docs/tutorial.md"

pytestmark = pytest.mark.slow


def git(*arguments):
    return subprocess.run(
        ["git", *arguments], cwd=test_docs.ROOT, capture_output=True, encoding="utf-8", check=True
    ).stdout


def changed_pages():
    """By path, the text of each released page whose examples no page has today."""
    paths = git("ls-tree", "--name-only", RELEASE, "README.md", "docs/").splitlines()
    released = {path: git("show", f"{RELEASE}:{path}") for path in paths if path.endswith(".md")}
    todays = [test_docs.BLOCK.findall(page.read_text()) for page in test_docs.PAGES]
    return {path: text for path, text in released.items() if test_docs.BLOCK.findall(text) not in [[], *todays]}


try:
    CHANGED = changed_pages()
except (FileNotFoundError, subprocess.CalledProcessError):
    pytest.skip("it needs git, and a clone that has the release's commit", allow_module_level=True)


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    """A tree of the changed pages, as they were."""
    root = tmp_path_factory.mktemp("released")
    (root / "docs").mkdir()
    for path, text in CHANGED.items():
        (root / path).write_text(text)
    return root


@pytest.mark.parametrize("path", list(CHANGED))
def test_released_examples_run(path, released, tmp_path, monkeypatch):
    test_docs.test_examples_run(released / path, tmp_path, monkeypatch)


@pytest.mark.skipif(TUTORIAL not in CHANGED, reason="the tutorial's examples are as released")
def test_the_released_tutorial_takes_forge_to_a_depth_image(shared, released, tmp_path, monkeypatch):
    monkeypatch.setattr(test_docs, "ROOT", released)
    test_docs.test_the_tutorial_takes_forge_to_a_depth_image(shared, tmp_path, monkeypatch)
