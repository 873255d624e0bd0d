import pytest

from tests.support.services import eventually
from worker.errors import UploadNotFoundError
from worker.jobs import UploadStore
from worker.storage import open_storage


def test_an_upload_is_its_owners_until_deleted(settings):
    uploads = UploadStore(settings)
    upload = uploads.store(b"data", owner="me", description={"columns": []})
    assert uploads.get(upload.id, owner="me").description == {"columns": []}
    for action in (uploads.get, uploads.read, uploads.delete):
        with pytest.raises(UploadNotFoundError):
            action(upload.id, owner="other")
    assert uploads.read(upload.id, owner="me") == b"data"
    uploads.delete(upload.id, owner="me")
    with pytest.raises(UploadNotFoundError):
        uploads.get(upload.id, owner="me")
    assert not list(settings.data_dir.rglob("table"))


def test_only_an_expired_upload_loses_its_file(settings, leases):
    kept = UploadStore(settings).store(b"kept", owner="me", description={})
    settings.retention_days = 0.2 / 86_400
    uploads = UploadStore(settings)
    brief = uploads.store(b"brief", owner="me", description={})
    eventually(lambda: leases.clean_up(open_storage(settings)) or not list(settings.data_dir.rglob(brief.id)))
    with pytest.raises(UploadNotFoundError):
        uploads.get(brief.id, owner="me")
    assert uploads.read(kept.id, owner="me") == b"kept"
