from contextlib import ExitStack

import pytest

from tests.service.refusals import refusal
from tests.support.backends import running_s3
from verification.problems import assert_solved, decay
from verification.services import running_service


@pytest.mark.system
def test_a_result_in_s3_is_sliced_again_and_again_until_the_bucket_goes(tmp_path):
    with ExitStack() as stack:
        with running_s3(tmp_path / "s3") as env:
            service = stack.enter_context(running_service(tmp_path / "service", 1, env))
            job_id = service.submit(decay(nx=4000, nt=500, output={"times": "all"}))
            # Each slice leaves h5py objects behind, which a later one must not free in fsspec's thread.
            for _ in range(5):
                links = assert_solved(service, job_id, frames="::100", stride=10)["links"]
            whole = service.client.get(links["hdf5"])
            resume = {"Range": "bytes=-2000000", "If-Range": whole.headers["ETag"]}
            assert service.client.get(links["hdf5"], headers=resume).content == whole.content[-2_000_000:]
        for link in ("result", "hdf5"):
            assert "storage" in refusal(service.client.get(links[link]), 503)["detail"]
