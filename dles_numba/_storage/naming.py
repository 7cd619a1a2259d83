"""Finding the place that a path or a URL names."""

import os
import re
import urllib.parse
from pathlib import Path

from .._errors import RefusedValueError
from .bucket import Bucket
from .disk import Disk
from .places import Place
from .web import Url, check_extra, forget_clients

_BUCKETS, _WEB = ("s3", "gs", "az"), ("http", "https")


def _parse_url(scheme: str, rest: str) -> Url:
    """No message here repeats the URL, which may hold a password."""
    if scheme not in _BUCKETS + _WEB:
        raise RefusedValueError(
            f"a URL must begin with s3://, gs://, az://, http:// or https://, not {scheme}://"
        )
    rest, _, query = rest.partition("#")[0].partition("?") if scheme in _WEB else (rest, "", "")
    host, _, key = rest.partition("/")
    if not re.fullmatch(
        r"([\w.-]+|\[[\da-fA-F:]+\])(:\d+)?" if scheme in _WEB else r"[\w.-]+", host
    ):
        raise RefusedValueError(
            f"after {scheme}:// must come a plain bucket or host, with no user name or password"
        )
    key = (urllib.parse.unquote(key) if scheme in _WEB else key).rstrip("/")
    if key and (set(key.split("/")) & {"", ".", ".."} or not key.isprintable()):
        raise RefusedValueError(f"the path in a URL of {host} has an empty part, . or ..")
    check_extra()
    return (Url if scheme in _WEB else Bucket)(scheme, host, key, query)


def as_place(given: str | os.PathLike[str]) -> Place:
    text = os.fspath(given)
    if found := re.match(r"([a-zA-Z][\w+.:-]+)://(.*)", text, re.S):
        forget_clients()  # the credentials may have changed since the last run
        return _parse_url(found[1].lower(), found[2])
    # `Path` makes one slash of two.
    if (found := re.match(r"(s3|gs|az|https?):[/\\]", text)) and not os.path.exists(found[0]):
        raise RefusedValueError(
            f"a path begins with {found[0]}; only a Zarr store can have a URL, "
            "and that must be a string with two slashes"
        )
    return Disk(Path(text))
