"""What became of one job."""

from collections.abc import Callable
from typing import Any, NamedTuple

from ..._errors import RefusalError, RefusedRunError
from .atomic import NotOursError
from .naming import Job


class Outcome(NamedTuple):
    job: Job
    failure: str | None = None
    notices: tuple[str, ...] = ()
    is_refusal: bool = False
    """Whether the cause of the failure lies in the input."""
    is_skipped: bool = False


def describe(error: BaseException) -> str:
    """Return the cause of a failure, in one line."""
    if isinstance(error, MemoryError):
        return "there is not enough memory; lower --max-memory to refuse such files at once"
    if isinstance(error, OSError) and error.strerror:
        return error.strerror + (f" ({error.filename})" if error.filename else "")
    text = " ".join(str(error).split())
    return text if isinstance(error, RefusalError) else f"unexpected {type(error).__name__}: {text}"


def outcome_of(job: Job, work: Callable[..., list[str]], *arguments: Any) -> Outcome:
    """Call `work(job, *arguments)`, which returns notices. One failure must not end the batch."""
    try:
        return Outcome(job, None, tuple(dict.fromkeys(work(job, *arguments))))
    except NotOursError as error:
        return Outcome(job, None, (str(error),), is_skipped=True)
    except Exception as error:
        is_refusal = isinstance(error, RefusalError) and not isinstance(error, RefusedRunError)
        return Outcome(job, describe(error), is_refusal=is_refusal)
