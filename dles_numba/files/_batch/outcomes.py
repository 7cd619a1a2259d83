"""What became of one job."""

import textwrap
import traceback
from collections.abc import Callable
from typing import Any, NamedTuple

from ..._errors import RefusalError, RefusedRunError
from .._formats.document import NoImageError
from .atomic import NotOursError
from .naming import Job


class Outcome(NamedTuple):
    job: Job
    failure: str | None = None
    notices: tuple[str, ...] = ()
    is_passed_over: bool = False
    """Whether the failure is only a notice, since the input was found in a folder and not named."""
    is_skipped: bool = False


def describe(error: BaseException) -> str:
    """Return the cause of a failure, in one line."""
    if isinstance(error, MemoryError):
        return "there is not enough memory; lower --max-memory to refuse such files at once"
    if isinstance(error, OSError) and error.strerror:
        return error.strerror + (f" ({error.filename})" if error.filename else "")
    text = " ".join(str(error).split())
    return (
        text
        if isinstance(error, RefusalError)
        else f"unexpected {type(error).__name__}: {textwrap.shorten(text, 120)}"
    )


def _free_frames(error: BaseException | None) -> None:
    """Free the pixels that an error's frames hold. The garbage collector may not come for long."""
    while error is not None:
        traceback.clear_frames(error.__traceback__)
        error = error.__context__


def success(job: Job, notices: list[str]) -> Outcome:
    return Outcome(job, None, tuple(dict.fromkeys(notices)))


def outcome_of_error(job: Job, error: Exception) -> Outcome:
    if isinstance(error, NotOursError):
        return Outcome(job, None, (str(error),), is_skipped=True)
    _free_frames(error)
    is_refusal = isinstance(error, RefusalError) and not isinstance(error, RefusedRunError)
    is_passed_over = (
        not job.is_named if isinstance(error, NoImageError) else job.is_optional and is_refusal
    )
    return Outcome(job, describe(error), is_passed_over=is_passed_over)


def outcome_of(job: Job, work: Callable[..., list[str]], *arguments: Any) -> Outcome:
    """Call `work(job, *arguments)`, which returns notices. One failure must not end the batch."""
    try:
        return success(job, work(job, *arguments))
    except Exception as error:
        return outcome_of_error(job, error)
