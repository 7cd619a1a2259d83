"""A URL in the place of a path."""

import dataclasses
import os
import re
import urllib.parse
from collections.abc import Iterator, Sequence
from pathlib import Path, PurePath, PurePosixPath
from typing import TYPE_CHECKING, Any

from ..._errors import RefusedRunError, RefusedValueError
from .clients import check_extra, client, forget_clients
from .failures import requesting, status_of

_BUCKETS, _WEB = ("s3", "gs", "az"), ("http", "https")
_TRIES_FOR_A_BODY = 3


def _version(facts: Any) -> dict[str, str]:
    """Return what a conditional write takes. Providers differ in which of the two they need."""
    return {name: facts[name] for name in ("e_tag", "version") if facts[name]}


# To the type checker it is a path, since the code for stores takes either. In fact it has only the
# methods below, so that no other code can mistake it for a local file.
if TYPE_CHECKING:
    _LikePath = Path
else:
    _LikePath = object


@dataclasses.dataclass(frozen=True)
class Remote(_LikePath):
    scheme: str
    host: str
    """The web server, or the bucket."""
    key: str
    query: str = dataclasses.field(default="", repr=False, compare=False)
    """It may hold a token, so it is never shown."""

    def __str__(self) -> str:
        return f"{self.scheme}://{self.host}/{self.key}".rstrip("/")

    def _at(self, key: PurePosixPath) -> "Remote":
        return dataclasses.replace(self, key="/".join(key.parts))

    def __truediv__(self, name: Any) -> "Remote":
        return self._at(PurePosixPath(self.key, *PurePath(name).parts))

    @property
    def name(self) -> str:
        return PurePosixPath(self.key).name or self.host

    @property
    def suffix(self) -> str:
        return PurePosixPath(self.key).suffix

    @property
    def parent(self) -> "Remote":
        return self._at(PurePosixPath(self.key).parent)

    @property
    def parents(self) -> Sequence["Remote"]:
        return list(map(self._at, PurePosixPath(self.key).parents))

    def absolute(self) -> "Remote":
        return self

    def resolve(self, strict: bool = False) -> "Remote":
        return self

    @property
    def is_on_web(self) -> bool:
        """A web server can neither list nor write."""
        return self.scheme in _WEB

    def client(self, writes: bool = False) -> Any:
        with requesting("open", self):
            return client(self.scheme, self.host, self.query, writes)

    def fetch(self) -> tuple[memoryview, Any] | None:
        """Return an object and its version. Only the answer "not found" gives None."""
        with requesting("read", self):
            for tries_left in reversed(range(_TRIES_FOR_A_BODY)):
                try:
                    answer = self.client().get(self.key)
                except FileNotFoundError:
                    break
                version = _version(answer.meta)
                try:
                    return memoryview(answer.bytes()), version
                except Exception:  # obstore resumes a body only if the server names its version
                    if not tries_left:
                        raise
        return None

    def put(self, data: Any, replaced: Any = None) -> Any:
        """Write an object if there is none, or the `replaced` version. Return its new version.

        Return None if another is there. The same bytes count as ours, since a request or a task
        that was believed lost may have written them.
        """
        from obstore.exceptions import AlreadyExistsError, PreconditionError

        with requesting("write", self):
            try:
                return _version(
                    self.client(writes=True).put(self.key, data, mode=replaced or "create")
                )
            except (AlreadyExistsError, PreconditionError):
                found = self.fetch()
            except Exception as error:
                if not replaced or status_of(error) != 404:
                    raise
                return None
        return found[1] if found and found[0] == memoryview(data).cast("B") else None

    def copy_from(self, source: "Remote") -> None:
        """Have the server copy an object of the same bucket, so that no data passes through us."""
        with requesting("write", self):
            self.client(writes=True).copy(source.key, self.key)

    def remove(self, names: Sequence[str]) -> None:
        """Remove objects below this folder."""
        with requesting("remove from", self):
            self.client(writes=True).delete([(self / name).key for name in names])

    def _name_of(self, key: str) -> str:
        return key[len(self.key) :].lstrip("/")

    def objects(self) -> Iterator[tuple[str, int, str]]:
        """Yield the name, size and version of each below this folder, at any depth."""
        with requesting("list", self):
            for batch in self.client().list(self.key, chunk_size=1000):
                for each in batch:
                    if name := self._name_of(each["path"]):  # some tools mark a folder itself
                        yield name, each["size"], each["e_tag"]

    def children(self) -> tuple[list[str], list[str]]:
        """Return the names of the folders and of the objects in this folder."""
        with requesting("list", self):
            found = self.client().list_with_delimiter(self.key)
        keys = found["common_prefixes"], [each["path"] for each in found["objects"]]
        folders, files = (list(filter(None, map(self._name_of, each))) for each in keys)
        return folders, files


def _parse(scheme: str, rest: str) -> Remote:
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
    return Remote(scheme, host, key, query)


def as_place(given: str | os.PathLike[str]) -> Path:
    """Return a path, or a `Remote` for a URL."""
    text = os.fspath(given)
    if found := re.match(r"([a-zA-Z][\w+.:-]+)://(.*)", text, re.S):
        forget_clients()  # the credentials may have changed since the last run
        return _parse(found[1].lower(), found[2])
    # `Path` makes one slash of two.
    if (found := re.match(r"(s3|gs|az|https?):[/\\]", text)) and not os.path.exists(found[0]):
        raise RefusedValueError(
            f"a path begins with {found[0]}; only a Zarr store can have a URL, "
            "and that must be a string with two slashes"
        )
    return Path(text)


def taken_by_another(url: Remote) -> RefusedRunError:
    return RefusedRunError(f"another run is writing {url}")
