"""Uploaded exports, and the progress of long work."""

import re
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated
from zipfile import ZipFile

from fastapi import APIRouter, HTTPException, Query, Request
from starlette.concurrency import run_in_threadpool
from starlette.requests import ClientDisconnect

from pumpscope.display import local_time
from pumpscope.errors import PumpscopeError
from pumpscope_dashboards.api.backstage import OnProgress
from pumpscope_dashboards.api.site import Admin, TheSite, TheStation
from pumpscope_dashboards.api.tasks import Outcome, Task

router = APIRouter(tags=["Import"])

_BODY = {"requestBody": {"required": True, "content": {"application/octet-stream": {}}}}


def _label(name: str) -> str:
    """The name without its folders. The reader passes over one that begins as a hidden or a lock file's does."""
    last = re.split(r"[/\\]", name)[-1]
    return "".join(filter(str.isprintable, last)).lstrip(".~ ") or "upload"


def _too_large(name: str, limit: int) -> HTTPException:
    return HTTPException(
        413, f"{name}: is past the limit of {limit / 1e6:,g} MB for an upload; zip it, or use `pumpscope import`"
    )


async def _receive(request: Request, name: str, path: Path, limit: int) -> None:
    """Keep the body as the one member of a zip file: an export's name may be its tag, yet must never be a path."""
    size = 0
    with ZipFile(path, "w") as archive, archive.open(name, "w", force_zip64=True) as member:
        async for piece in request.stream():
            if (size := size + len(piece)) > limit:
                raise _too_large(name, limit)
            await run_in_threadpool(member.write, piece)
    if not size:
        raise HTTPException(422, f"{name}: the file is empty")


@router.post("/stations/{station}/imports", status_code=202, openapi_extra=_BODY)
async def import_export(
    site: TheSite,
    user: Admin,
    station: TheStation,
    request: Request,
    name: Annotated[str, Query(max_length=255, description="The file's name, for messages.")] = "upload",
) -> Task:
    """Store and analyse an export, which is the request's whole body. Needs the role admin."""
    name = _label(name)
    if int(request.headers.get("content-length", 0)) > site.upload_limit:
        raise _too_large(name, site.upload_limit)
    if site.tasks.full:
        raise HTTPException(429, "Too much work is waiting. Try again when some of it is done.")
    with ExitStack() as scratch:
        try:
            path = Path(scratch.enter_context(TemporaryDirectory(prefix="pumpscope-upload-"))) / "upload.zip"
            await _receive(request, name, path, site.upload_limit)
        except ClientDisconnect:
            raise HTTPException(400, f"{name}: the upload was cut short") from None
        except OSError as error:
            raise HTTPException(507, f"{name}: cannot be kept while it is read: {error.strerror}") from None
        kept = scratch.pop_all()

    def as_named(text: str) -> str:
        return text.replace(f" in {path}", "").replace(str(path), name)

    def work(progress: OnProgress) -> Outcome:
        try:
            with kept:
                stored = site.backstage.import_file(station, path, progress)
        except PumpscopeError as error:
            raise PumpscopeError(as_named(str(error))) from None
        site.slow_answers.clear()
        first, last = (f"{local_time(time, station.tzinfo):%Y-%m-%d %H:%M}" for time in (stored.first, stored.last))
        return Outcome(
            message=f"Stored {stored.readings:,} readings, {first} to {last}.",
            notes=tuple(map(as_named, stored.notes)),
            start=stored.first,
            end=stored.last,
        )

    return site.tasks.add("import", station.id, name, user.name, work)


@router.get("/tasks")
async def tasks(site: TheSite) -> list[Task]:
    """The imports and reports asked for since the service started, the newest first."""
    return site.tasks.all()


@router.get("/tasks/{task}")
async def task(site: TheSite, task: int) -> Task:
    """How an import or a report is getting on."""
    for found in site.tasks.all():
        if found.id == task:
            return found
    raise HTTPException(404, f"There is no task {task}.")
