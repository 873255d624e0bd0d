"""A merge that follows one which was killed."""

import tempfile

import fracable
from fracable import studies
from verification.problems import decay, is_decay
from worker.jobs.leases import Claim
from worker.running.child import SolverProcess
from worker.running.messages import Assignment, Done, SharedProgress
from worker.settings import Settings
from worker.storage import open_storage


def test_parts_that_a_killed_merge_removed_are_solved_again(tmp_path):
    settings, amplitudes = Settings(data_dir=tmp_path), [1, 2, 3]
    storage = open_storage(settings)
    study = studies.make_study("sweep", {"problem": decay(), "vary": {"parameters.amp": amplitudes}})
    storage.write("jobs/a/order", studies.dump(study))
    with tempfile.TemporaryFile(buffering=0) as shared:
        shared.write(bytes(SharedProgress.BYTES))
        process = SolverProcess(settings, SharedProgress(shared.fileno()))

    def run(step, number, parts=()):
        known = {"lease": "", "job_id": "a", "version": 1, "study_file": "jobs/a/order", "busy_steps": 1}
        claim = Claim(step=step, number=number, part_files=parts, **known)
        outcome = process.run(Assignment(claim=claim, threads=1, draft=storage.draft_of(claim.file)))
        assert isinstance(outcome, Done), outcome
        return claim.file

    parts = [run(str(index), index + 1) for index in range(3)]
    storage.reclaim(parts[0])
    storage.reclaim(parts[1])
    storage.draft_of("jobs/a/4.h5").write_bytes(b"half a result")
    result = fracable.open_result(storage.read(run("merge", 5, parts)))
    for member, amplitude in zip(result.members, amplitudes, strict=True):
        assert is_decay(member.u, member.t, member.x, amplitude)
    assert not storage.draft_of("jobs/a/4.h5").exists()
    assert all(map(storage.exists, parts)), "with space to spare, the parts stay"
