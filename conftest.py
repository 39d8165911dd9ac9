"""Set-up that the tests in `tests` and the doctests in `indus_prob` share."""

from pathlib import Path

import pytest

_TESTS = Path(__file__).parent / "tests"


def pytest_ignore_collect(collection_path: Path) -> bool | None:
    """Keep `--doctest-modules` from importing, and so running, the scripts that tests use as input."""
    is_script = collection_path.suffix == ".py" and not collection_path.name.startswith("test_")
    return True if is_script and collection_path.is_relative_to(_TESTS) else None


@pytest.fixture(autouse=True)
def _empty_data_folder(monkeypatch: pytest.MonkeyPatch, tmp_path_factory: pytest.TempPathFactory) -> None:
    """Hide the user's datasets. A test that needs them asks for the fixture `data`."""
    monkeypatch.setenv("INDUS_PROB_DATA", str(tmp_path_factory.mktemp("data")))


@pytest.fixture(autouse=True)
def _doctest_folder(request: pytest.FixtureRequest, monkeypatch: pytest.MonkeyPatch) -> None:
    """Run each doctest in an empty folder, where it may write files."""
    if isinstance(request.node, pytest.DoctestItem):
        if request.config.getoption("--reseed", None) is not None:
            pytest.skip("an example prints what its own seed gives")
        monkeypatch.chdir(request.getfixturevalue("tmp_path"))
