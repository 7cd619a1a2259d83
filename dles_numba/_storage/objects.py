"""The requests to an object store: conditional writes, copies, removals and listings.

Consoles and mounts mark a folder with an empty object, such as `a.zarr/0/`. obstore lists that
without its slash, and so cannot remove it. An empty object therefore never stands in our way.
"""

import contextlib
import hashlib
from collections.abc import Iterator, Sequence
from typing import Any

from .._workers import map_on_threads
from .places import Entry
from .web import Url, requesting, status_of, version_of, with_retries

MOST_BYTES_AT_ONCE = 5 * 10**9
"""S3 takes no more in one upload or copy, and Azure little more."""
PART_BYTES = 2**26


class ObjectUrl(Url):
    """An object, or the folder of all whose names begin so."""

    can_list = True

    def put(self, data: Any, replaced: Any = None) -> Any:
        """Write an object if there is none, or the `replaced` version. Return its new version.

        Return None if another is there. The same bytes count as ours, since a request or a task
        that was believed lost may have written them.
        """
        from obstore.exceptions import AlreadyExistsError, PreconditionError

        data = memoryview(data).cast("B")
        client = self.client(writes=True, upload_bytes=len(data))
        # An object in several parts cannot have a condition.
        mode = "overwrite" if len(data) > MOST_BYTES_AT_ONCE else replaced or "create"
        parts = {"use_multipart": mode == "overwrite", "chunk_size": PART_BYTES}

        def request() -> Any:
            try:
                return version_of(client.put(self.key, data, mode=mode, **parts))
            except (AlreadyExistsError, PreconditionError) as error:
                found = self.fetch()
                if found is None and status_of(error) == 409:  # a conflict that has passed
                    raise
            except Exception as error:
                if not replaced or status_of(error) != 404:
                    raise
                return None
            return found[1] if found and found[0] == data else None

        with requesting("write", self):
            return with_retries(request)

    def copy_on_server(self, source: "ObjectUrl", size: int) -> None:
        """Ask for a copy within the bucket. Whatever the answer, it may fail, or take a while."""
        with requesting("write", self):
            client = self.client(writes=True, upload_bytes=size)
            with_retries(lambda: client.copy(source.key, self.key))

    def remove(self, names: Sequence[str]) -> None:
        """Remove objects below this folder."""
        keys, client = [(self / name).key for name in names], self.client(writes=True)

        def remove_one(key: str) -> None:
            with contextlib.suppress(FileNotFoundError):
                with_retries(lambda: client.delete(key))

        with requesting("remove from", self):
            try:
                with_retries(lambda: client.delete(keys))
            except FileNotFoundError:  # Google and Azure give up at the first that is not there
                map_on_threads(remove_one, keys, self.threads)

    def _name_of(self, key: str) -> str:
        return key[len(self.key) :].lstrip("/")

    def objects(self) -> Iterator[tuple[str, Any]]:
        """Yield the name of each below this folder, at any depth, and obstore's facts."""
        with requesting("list", self):
            for batch in self.client().list(self.key, chunk_size=1000):
                for each in batch:
                    if name := self._name_of(each["path"]):  # some tools mark a folder itself
                        yield name, each

    def children(self) -> tuple[list[str], list[str]]:
        """Return the names of the folders and of the objects in this folder."""
        with requesting("list", self):
            found = self.client().list_with_delimiter(self.key)
        keys = found["common_prefixes"], [each["path"] for each in found["objects"]]
        folders, files = (list(filter(None, map(self._name_of, each))) for each in keys)
        return folders, files

    def names_below(self) -> list[str]:
        return [name for name, _ in self.objects()]

    def files(self) -> list[Entry]:
        return [
            Entry(self / name, name, each["size"], each["e_tag"] or "")
            for name, each in self.objects()
            if each["size"]
        ]

    def sizes(self) -> dict[str, int]:
        """A folder's marker can have the name of an object, which then is the one that counts."""
        sizes: dict[str, int] = {}
        for name, each in self.objects():
            sizes[name] = max(each["size"], sizes.get(name, 0))
        return sizes

    def holds_data(self) -> bool:
        return any(each["size"] for _, each in self.objects())

    def state(self) -> bytes:
        digest = hashlib.sha256()
        for name, each in self.objects():
            digest.update(repr((name, each["size"], each["e_tag"])).encode())
        return digest.digest()
