import pytest

from verification.services import eventually
from worker.errors import KeyReusedError, UploadNotFoundError
from worker.jobs import Idempotency, UploadStore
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


def test_waveforms_and_morphologies_are_kept_apart(settings):
    waveforms, morphologies = UploadStore(settings), UploadStore(settings, "morphology")
    waveform = waveforms.store(b"trace", owner="me", description={})
    morphology = morphologies.store(b"cell", owner="me", description={})
    with pytest.raises(UploadNotFoundError, match="no such waveform"):
        waveforms.delete(morphology.id, owner="me")
    with pytest.raises(UploadNotFoundError, match="no such morphology"):
        morphologies.get(waveform.id, owner="me")
    assert morphologies.read(morphology.id, owner="me") == b"cell"
    morphologies.delete(morphology.id, owner="me")
    assert [path.name for path in settings.data_dir.glob("files/uploads/*")] == [waveform.id]


def test_attempts_with_one_key_leave_one_upload_and_none_after_its_deletion(settings, leases, store):
    uploads, key = UploadStore(settings), Idempotency("key", "digest")

    def finish(owner="me"):
        return uploads.store(b"data", owner=owner, description={}, idempotency=key)

    assert [uploads.begin(key, owner="me") for _ in range(3)] == [None] * 3
    first = finish()
    assert finish() == uploads.begin(key, owner="me") == first
    assert uploads.begin(key, owner="other") is None
    with pytest.raises(KeyReusedError):
        uploads.begin(Idempotency("key", "of another file"), owner="me")

    uploads.delete(first.id, owner="me")
    with pytest.raises(UploadNotFoundError):
        finish()  # the slowest attempt
    leases.clean_up(open_storage(settings))
    assert not list(settings.data_dir.rglob("table"))
    assert not store.keys("fracable:upload:*")

    assert uploads.begin(key, owner="me") is None
    assert finish().id != first.id
