"""The routes that start a job: one for each kind of study in the registry."""

import inspect
from dataclasses import dataclass
from functools import partial
from typing import Annotated

from fastapi import APIRouter, Depends, Request, Response

from fracable import studies
from service.api import intake
from service.api.access import Owner
from service.api.backend import Backend, TheBackend
from service.api.bodies import Body, SizeLimit, raw_body
from service.api.errors import documented
from service.api.jobs import Job, awaited
from service.api.parameters import IdempotencyKey, Wait
from service.api.specification import json_body
from service.examples import load_examples
from worker import jobs


@dataclass(frozen=True, kw_only=True)
class _Submission:
    """One request to start a job, with what it needs from its headers."""

    request: Request
    response: Response
    backend: Backend
    owner: str
    wait: float
    key: str | None

    async def submit(self, kind: str) -> Job:
        async with raw_body(self.request, SizeLimit(self.backend.settings, "max_body_bytes")) as body:
            job = await self._accept(kind, body)
        job = await awaited(self.backend.jobs, job, self.wait)
        shown = Job.of(job, self.request)
        self.response.status_code = 200 if self.wait and job.has_ended else 202
        self.response.headers["Location"] = shown.links.self
        return shown

    async def _accept(self, kind: str, body: Body) -> jobs.JobRecord:
        backend, owner = self.backend, self.owner
        idempotency = jobs.Idempotency(self.key, f"{kind}:{body.digest}") if self.key else None
        # Looked up first, because an upload that the body names may be gone by the time of a retry.
        if idempotency and (earlier := await backend.jobs.replay(idempotency, owner=owner)):
            return earlier
        if heavy := not intake.is_one_problem(kind) or intake.is_heavy(body):
            await backend.jobs.require_broker()
        work = partial(intake.pack_study, kind, body, owner=owner, stores=backend.stores)
        study = await backend.pool.run(work, heavy=heavy)
        return await backend.jobs.submit(
            kind=kind,
            label=study.label,
            owner=owner,
            study=study.data,
            request=study.request,
            parts=study.parts,
            idempotency=idempotency,
        )


async def _submission(
    request: Request,
    response: Response,
    owner: Owner,
    backend: TheBackend,
    wait: Wait,
    key: IdempotencyKey = None,
) -> _Submission:
    return _Submission(request=request, response=response, backend=backend, owner=owner, wait=wait, key=key)


def _add_route(study: type[studies.Study]) -> None:
    async def submit(submission: Annotated[_Submission, Depends(_submission)]) -> Job:
        return await submission.submit(study.kind)

    examples = {
        example.name: {"summary": example.label, "description": example.about, "value": example.body}
        for example in load_examples(study.kind)
    }
    headers = {"Location": {"description": "The job's address.", "schema": {"type": "string"}}}
    router.add_api_route(
        f"/{study.kind}",
        submit,
        methods=["POST"],
        name=study.kind,
        summary=study.title,
        description=inspect.cleandoc(study.__doc__ or ""),
        status_code=202,
        responses={
            200: {
                "description": "The job ended within the wait. See its `status`.",
                "model": Job,
                "headers": headers,
            },
            202: {"description": "The job is accepted.", "headers": headers},
        },
        openapi_extra=json_body(study.request_model, examples),
    )


router = APIRouter(tags=["solving"], responses=documented(401, 404, 409, 413, 415, 422, 429, 503, 507))
for _study in studies.kinds().values():
    _add_route(_study)
