"""obstore's errors in our words. Its own can quote a key, a signature or a URL's token."""

import contextlib
import re
from collections.abc import Iterator
from http import HTTPStatus

from ..._errors import RefusalError, RefusedRunError

_STATUS = r"(?:status code: |status: )(\d{3})"
_CAUSES = {
    "Redirect|redirect": "the server points elsewhere; if it is S3, set AWS_REGION to the bucket's",
    "^Profile|[Cc]redential|[Tt]oken request": "the credentials cannot be loaded",
    "[Aa]ccount must be": "no storage account is named; set AZURE_STORAGE_ACCOUNT",
    "[Tt]imed? ?[Oo]ut": "the server does not answer in time",
    "[Cc]ertificate": "the server's certificate is not trusted",
    "Content-Length": "the server does not say how long its answer is",
    "[Bb]ody|Decode": "the server's answer is cut short",
    "[Cc]onnect|dns": "the server cannot be reached",
}


def status_of(error: BaseException) -> int | None:
    found = re.search(_STATUS, str(error))
    return int(found[1]) if found else None


def _cause(error: Exception) -> str:
    status = 404 if isinstance(error, FileNotFoundError) else status_of(error)
    if status and status >= 400:
        phrase = next((each.phrase for each in HTTPStatus if each == status), "")
        hint = "; check the credentials" * (status in (401, 403))
        return f"the server answers {status} {phrase}".strip() + hint
    # The words of the URL must not count.
    text = re.sub(r'\w+://\S+|path: "[^"]*"', "", f"{type(error).__name__} {error}")
    causes = (cause for pattern, cause in _CAUSES.items() if re.search(pattern, text))
    return next(causes, f"the request failed with a {type(error).__name__}")


@contextlib.contextmanager
def requesting(verb: str, url: object) -> Iterator[None]:
    try:
        yield
    except (RefusalError, MemoryError):
        raise
    except Exception as error:
        raise RefusedRunError(f"cannot {verb} {url}: {_cause(error)}") from None
