import os
import subprocess
import sys

from tests.support.skips import summary
from tests.support.tools import ROOT

TESTS = """
from tests.support.tools import program
def test_one(): program("no-such-tool", "nor-this")
def test_two(): program("no-such-tool")
def test_three(): program("another-tool")
"""


def test_a_run_ends_by_naming_the_missing_tools(tmp_path):
    (tmp_path / "test_it.py").write_text(TESTS)
    environment = {"PYTHONPATH": str(ROOT), "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
    plugins = ["-p", "tests.support.skips", "-p", "xdist.plugin", "--numprocesses", "1"]

    output = subprocess.check_output(
        [sys.executable, "-m", "pytest", *plugins],
        cwd=tmp_path,
        env=os.environ | environment | {"CI": ""},
        text=True,
    )

    assert output.count("Skipped") == 1
    assert output.splitlines()[-1] == (
        "Skipped 3 for lack of another-tool, no-such-tool (.ci/run installs what is missing)."
    )


def test_other_skips_are_counted_apart():
    assert summary(["Skipped: go is not installed", "Skipped: it needs Linux"]) == (
        "Skipped 1 for lack of go (.ci/run installs what is missing)"
        " and 1 that cannot run here (ARGS=-rs says why)."
    )
