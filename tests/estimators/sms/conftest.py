import pytest

from tests.sms_files import write_run


@pytest.fixture(scope="session")
def made_up_folder(tmp_path_factory):
    return write_run(tmp_path_factory.mktemp("sms"))
