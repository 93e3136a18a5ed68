import pytest

from tests.results.export.project import project


@pytest.fixture
def field_run(tmp_path):
    return project(tmp_path)
