"""`pytest --memory 10` runs the tests in the limited-memory form, where the form is left open."""

import importlib


def pytest_addoption(parser):
    parser.addoption(
        "--memory", type=int, help="the pairs to keep, in place of the solver's choice"
    )


def pytest_configure(config):
    if config.getoption("memory") is not None:
        module = importlib.import_module("fletcher_lc._drivers.workspace")
        module.DEFAULT_MEMORY = config.getoption("memory")
