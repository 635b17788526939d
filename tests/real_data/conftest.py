import pytest


def pytest_collection_modifyitems(items):
    """Real files and real residuals draw warnings, which are not under test here."""
    for item in items:
        if item.path.parent.name == "real_data":
            item.add_marker(pytest.mark.filterwarnings("ignore::simkit.SimkitWarning"))
