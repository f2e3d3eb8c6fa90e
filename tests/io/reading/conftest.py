import pytest

from xsonde.io import number_table


@pytest.fixture(params=["compiled", "careful"])
def either_parser(request, monkeypatch):
    """Run a test with the compiled parser of rows, and without."""
    monkeypatch.setattr(number_table, "_is_worth_compiling", lambda _: request.param == "compiled")
