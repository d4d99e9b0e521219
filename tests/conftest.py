import json
import os
import re
import shutil
import sys
from dataclasses import dataclass

import pytest
from hypothesis import settings

from benchmarks.backgrounds import DATA, MissingDataError, required
from mrad.cli import main

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    """The folder of public data, which is not part of the repository. MRAD_DATA names it."""
    try:
        return required(DATA)
    except MissingDataError as error:
        # Whoever names a folder means these tests to run, so a wrong name must not pass.
        (pytest.fail if os.environ.get("MRAD_DATA") else pytest.skip)(str(error))


@pytest.fixture(scope="session")
def program():
    """Finds a system program, or skips the test."""
    return lambda name: shutil.which(name) or pytest.skip(f"needs the program {name}")


@dataclass
class Run:
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out, parse_constant=pytest.fail)


@pytest.fixture
def cli(capfd, tmp_path, monkeypatch):
    """Runs the command in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        with pytest.raises(SystemExit) as stopped:
            main([str(argument) for argument in arguments])
        out, err = capfd.readouterr()
        return Run(stopped.value.code, out, re.sub("mrad: compiling.*\n", "", err))

    return run


def pytest_configure(config):
    """Numba's compiler is written in Python, and measuring coverage would slow it greatly."""
    if not config.getoption("cov_source", None):
        return
    from numba.core.dispatcher import Dispatcher

    traced = Dispatcher.compile

    def untraced(*arguments):
        tracer = sys.gettrace()
        sys.settrace(None)
        try:
            return traced(*arguments)
        finally:
            sys.settrace(tracer)

    Dispatcher.compile = untraced


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome, report.longrepr = "failed", f"a skip fails in CI: {report.longrepr}"
    return report
