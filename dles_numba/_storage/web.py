"""Places behind a URL, and obstore's clients for them, set up as each provider's tools would be.

obstore is imported on first use. Its errors can quote a key, a signature or a URL's token, so they
are put into our own words.
"""

import contextlib
import dataclasses
import datetime
import functools
import hashlib
import importlib.util
import math
import os
import re
import threading
import time
import urllib.parse
from collections.abc import Callable, Iterator, Sequence
from http import HTTPStatus
from pathlib import Path, PurePath, PurePosixPath
from typing import Any, Self

from .._errors import RefusalError, RefusedRunError, RefusedValueError
from .._workers import Result, current_stop
from . import digests
from .places import NODE_METADATA, STORE_METADATA, Entry, Existing, Output, Place

_REQUESTS_AT_ONCE = 64  # a request mostly waits, so many must be under way
_TRIES_FOR_A_BODY = 3
_PIECE_BYTES = 2**18
_STATUS = r"(?:status code: |status: )(\d{3})"
_CAUSES = {
    "^InvalidPath": "an object in it has a name with //, /./ or a control character; remove that",
    "Redirect|redirect": "the server points elsewhere; if it is S3, set AWS_REGION to the bucket's",
    "[Cc]ertificate": "the server's certificate is not trusted",
    "^Profile|[Cc]redential|[Tt]oken request": "the credentials cannot be loaded",
    "[Aa]ccount must be": "no storage account is named; set AZURE_STORAGE_ACCOUNT",
    "^InvalidConfig": "the AWS profile names a section that is not there",
    "ConnectionRefused|[Cc]onnection refused": "the server refuses the connection",
    "dns": "the server cannot be reached",
    "[Tt]imed? ?[Oo]ut": "the server does not answer in time",
    "Content-Length": "the server does not say how long its answer is",
    "[Rr]eset|[Bb]roken ?[Pp]ipe|IncompleteMessage|closed": "the connection is lost",
    "[Bb]ody|Decode": "the server's answer is cut short",
    "[Cc]onnect": "the server cannot be reached",
}
_TRANSIENT = ("the server does not answer in time", "the connection is lost")


def status_of(error: BaseException) -> int | None:
    found = re.search(_STATUS, str(error))
    return int(found[1]) if found else None


def _cause(error: Exception) -> str:
    status = 404 if isinstance(error, FileNotFoundError) else status_of(error)
    if "RequestTimeTooSkewed" in str(error):
        return "this machine's clock is too far from the server's; set it right"
    if status and status >= 400:
        phrase = next((each.phrase for each in HTTPStatus if each == status), "")
        hint = "; check the credentials" if status in (401, 403) else ""
        return f"the server answers {status} {phrase}".strip() + hint
    # Neither the words of the URL must count, nor obstore's own setting.
    text = re.sub(r'\w+://\S+|path: "[^"]*"|retry_timeout', "", f"{type(error).__name__} {error}")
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


RETRIES: Any = {
    "max_retries": 5,
    "retry_timeout": datetime.timedelta(seconds=180),
    "backoff": {
        "init_backoff": datetime.timedelta(seconds=0.3),
        "base": 3,
        "max_backoff": datetime.timedelta(seconds=5),
    },
}
SILENCE_SECONDS = 30.0
"""How long a server may keep silent. obstore counts the time for sending a body as silence."""
_SLOWEST_LINE = 2**18  # in bytes a second, for all requests together
_CREDENTIALS_LAST = datetime.timedelta(minutes=10)  # botocore renews its own before that

_GOOGLE_VARIABLES = ("GOOGLE_APPLICATION_CREDENTIALS", "GOOGLE_SERVICE_ACCOUNT", "GOOGLE_BEARER")
_AZURE_SETTINGS = {
    # obstore's name for each, that in a connection string, and the variable of Azure's command.
    "account_name": ("accountname", "AZURE_STORAGE_ACCOUNT"),
    "account_key": ("accountkey", "AZURE_STORAGE_KEY"),
    "sas_key": ("sharedaccesssignature", "AZURE_STORAGE_SAS_TOKEN"),
    "endpoint": ("blobendpoint", "AZURE_STORAGE_SERVICE_ENDPOINT"),
}
# Microsoft publishes these for its emulator.
_AZURITE = {
    "accountname": "devstoreaccount1",
    "accountkey": "Eby8vdM02xNOcqFlqUwJPLlmEtlCDXJ1OUzFT50uSRZ6IFsuFq2UVErCz4I6tq/"
    "K1SZFPTOtr/KBHBeksoGMGw==",
}


def _is_transient(error: Exception, seconds: float) -> bool:
    """Tell whether to repeat a request that has failed after so many seconds.

    obstore itself repeats only what is safe for any request, and no conditional write. It also
    repeats nothing once its `retry_timeout` has passed, which one slow upload can outlast.
    """
    status = status_of(error)
    if status is None:
        return _cause(error) in _TRANSIENT
    if status == 429 or status >= 500:
        return bool(seconds >= RETRIES["retry_timeout"].total_seconds())
    return status == 409 or (status == 400 and "RequestTimeout" in str(error))


def with_retries(request: Callable[[], Result]) -> Result:
    """Make a request that is safe to repeat, again after what S3's manual calls transient."""
    backoff = RETRIES["backoff"]
    for number in range(RETRIES["max_retries"]):
        started = time.monotonic()
        try:
            return request()
        except Exception as error:
            if not _is_transient(error, time.monotonic() - started):
                raise
        current_stop().check()
        pause = min(backoff["init_backoff"] * backoff["base"] ** number, backoff["max_backoff"])
        time.sleep(pause.total_seconds())
    return request()


def _patience(upload_bytes: int) -> float:
    """Allow for a slow line that many uploads share. Each value needs a client, so they are few."""
    sending = upload_bytes * _REQUESTS_AT_ONCE / _SLOWEST_LINE
    return float(SILENCE_SECONDS * 4 ** math.ceil(math.log(max(sending / SILENCE_SECONDS, 1), 4)))


def check_extra() -> None:
    if not all(map(importlib.util.find_spec, ("obstore", "botocore", "zarr"))):
        raise RefusedValueError('a URL needs the cloud extra: pip install "dles-numba[cloud]"')


def _for_amazon() -> dict[str, Any]:
    """obstore reads only variables. botocore also knows profiles, their services, and roles."""
    import botocore.config
    import botocore.session

    session = botocore.session.get_session()
    region = os.environ.get("AWS_REGION") or session.get_config_variable("region")
    unsigned = botocore.config.Config(signature_version=botocore.UNSIGNED)
    endpoint = session.create_client("s3", region, config=unsigned).meta.endpoint_url
    # The usual endpoint is left to obstore, which has variables of its own for another.
    is_usual = re.fullmatch(r"https://s3(\.[\w-]+)?\.amazonaws\.com", endpoint)
    settings = {"endpoint": None if is_usual else endpoint, "region": region}
    is_anonymous = os.environ.get("AWS_SKIP_SIGNATURE", "").lower() in ("1", "true")
    if is_anonymous or (credentials := session.get_credentials()) is None:
        return settings | {"skip_signature": True}

    def current() -> dict[str, Any]:
        keys = credentials.get_frozen_credentials()
        return {
            "access_key_id": keys.access_key,
            "secret_access_key": keys.secret_key,
            "token": keys.token,
            "expires_at": datetime.datetime.now(datetime.UTC) + _CREDENTIALS_LAST,
        }

    return settings | {"credential_provider": current}


def _for_azure() -> dict[str, Any]:
    parts = os.environ.get("AZURE_STORAGE_CONNECTION_STRING", "").split(";")
    said = {name.strip().lower(): value for name, _, value in (n.partition("=") for n in parts)}
    if said.get("usedevelopmentstorage", "").lower() == "true":
        host = said.get("developmentstorageproxyuri", "http://127.0.0.1").rstrip("/")
        port = "" if urllib.parse.urlsplit(host).port else ":10000"
        said = _AZURITE | {"blobendpoint": f"{host}{port}/{_AZURITE['accountname']}"} | said
    elif "accountname" in said and "endpointsuffix" in said:
        protocol = said.get("defaultendpointsprotocol", "https")
        host = f"{said['accountname']}.blob.{said['endpointsuffix']}"
        said.setdefault("blobendpoint", f"{protocol}://{host}")
    elif "sharedaccesssignature" in said and "blobendpoint" in said:
        # Such a string names its account only within the address, but obstore asks for the name.
        host = urllib.parse.urlsplit(said["blobendpoint"]).hostname or ""
        said.setdefault("accountname", host.partition(".")[0])
    return {
        name: said.get(part) or os.environ.get(variable)
        for name, (part, variable) in _AZURE_SETTINGS.items()
    }


def _for_google() -> dict[str, Any]:
    names = "STORAGE_EMULATOR_HOST", "CLOUDSDK_API_ENDPOINT_OVERRIDES_STORAGE"
    url = next(filter(None, map(os.environ.get, names)), "").rstrip("/").removesuffix("/storage/v1")
    return {"base_url": url if "://" in url or not url else f"http://{url}"}


def _has_credentials(scheme: str, settings: dict[str, Any]) -> bool:
    """Tell whether Google or Azure has any but those of the machine that we may run on."""
    if scheme == "az":
        words = ("_KEY", "TOKEN", "CLIENT_ID", "USE_")
        named = (name for name in os.environ if name.startswith("AZURE_"))
        return bool({"account_key", "sas_key"} & settings.keys()) or any(
            word in name for name in named for word in words
        )
    folder = Path(os.environ.get("APPDATA") or os.path.expanduser("~/.config"), "gcloud")
    is_named = any(name.startswith(_GOOGLE_VARIABLES) for name in os.environ)
    return is_named or (folder / "application_default_credentials.json").exists()


@functools.lru_cache(16)
def _client(scheme: str, host: str, query: str, writes: bool, patience: float) -> Any:
    check_extra()
    from obstore import exceptions, store

    # obstore would give each request 30 s in all, which a large shard can exceed.
    seconds = {"timeout": patience + 3600, "read_timeout": patience, "connect_timeout": 10}
    timeouts = {name: datetime.timedelta(seconds=each) for name, each in seconds.items()}
    options: Any = {"retry_config": RETRIES, "client_options": timeouts | {"allow_http": True}}
    if scheme.startswith("http"):
        root = f"{scheme}://{host}/"
        return store.HTTPStore(f"{root}?{query}" if query else root, **options)
    kinds: dict[str, Any] = {
        "s3": (store.S3Store, _for_amazon),
        "gs": (store.GCSStore, _for_google),
        "az": (store.AzureStore, _for_azure),
    }
    kind, find_settings = kinds[scheme]
    settings = {name: value for name, value in find_settings().items() if value}
    if scheme == "s3" or writes or _has_credentials(scheme, settings):
        return kind(host, **settings, **options)
    anonymous = kind(host, **settings, **options, skip_signature=True)
    try:
        anonymous.list_with_delimiter("dles-numba")
    except (exceptions.BaseError, FileNotFoundError):  # it is not public
        return kind(host, **settings, **options)
    return anonymous


_making = threading.Lock()
forget_clients = _client.cache_clear


def version_of(facts: Any) -> dict[str, str]:
    """Return what a conditional write takes. Providers differ in which of the two they need."""
    return {name: facts[name] for name in ("e_tag", "version") if facts[name]}


def read_only(url: object) -> RefusedValueError:
    return RefusedValueError(
        f"{url} cannot be written; an output's URL begins with s3://, gs:// or az://"
    )


@dataclasses.dataclass(frozen=True)
class Url:
    """A `Place` on a web server, which can neither list nor write. A bucket adds those."""

    scheme: str
    host: str
    """The web server, or the bucket."""
    key: str
    query: str = dataclasses.field(default="", repr=False, compare=False)
    """It may hold a token, so it is never shown."""

    is_local = can_list = False
    threads = _REQUESTS_AT_ONCE

    def __str__(self) -> str:
        return f"{self.scheme}://{self.host}/{self.key}".rstrip("/")

    @property
    def path(self) -> Path:
        raise RefusedValueError("no Zarr store is there, and only those are read from a URL")

    @property
    def shown(self) -> str:
        return str(self)

    def _at(self, key: PurePosixPath) -> Self:
        return dataclasses.replace(self, key="/".join(key.parts))

    def __truediv__(self, name: str | PurePath) -> Self:
        return self._at(PurePosixPath(self.key, *PurePath(name).parts))

    @property
    def name(self) -> str:
        return PurePosixPath(self.key).name or self.host

    @property
    def suffix(self) -> str:
        return PurePosixPath(self.key).suffix

    @property
    def parent(self) -> Self:
        return self._at(PurePosixPath(self.key).parent)

    def absolute(self) -> Self:
        return self

    resolve = identity = absolute

    def client(self, writes: bool = False, upload_bytes: int = 0) -> Any:
        writes = writes and self.scheme != "s3"  # which has the same credentials for both
        with requesting("open", self), _making:
            return _client(self.scheme, self.host, self.query, writes, _patience(upload_bytes))

    def fetch(self) -> tuple[memoryview, Any] | None:
        """Return an object and its version. Only the answer "not found" gives None."""
        with requesting("read", self):
            for tries_left in reversed(range(_TRIES_FOR_A_BODY)):
                try:
                    answer = self.client().get(self.key)
                except FileNotFoundError:
                    break
                version = version_of(answer.meta)
                try:
                    return memoryview(answer.bytes()), version
                except Exception:  # obstore resumes a body only if the server names its version
                    if not tries_left:
                        raise
        return None

    def read(self) -> memoryview | None:
        found = self.fetch()
        data = None if found is None else found[0]
        if not self.can_list:  # a bucket's listing has a tag for each object
            digests.note(self, data)
        return data

    def is_store(self) -> bool:
        return any((self / name).fetch() for name in NODE_METADATA)

    def state(self) -> bytes:
        """Only the top metadata is watched, since each chunk would take a request."""
        found = ((self / name).read() for name in STORE_METADATA)
        return hashlib.sha256(next(filter(None, found), b"")).digest()

    def children(self) -> tuple[list[str], list[str]]:
        raise read_only(self)

    def names_below(self) -> list[str]:
        raise read_only(self)

    def files(self) -> list[Entry]:
        raise read_only(self)

    def stream(self, start: int = 0, end: int | None = None) -> Iterator[Any]:
        assert (start, end) == (0, None)  # only stores have a URL, and their files are hashed whole
        answer = None
        with requesting("read", self):
            with contextlib.suppress(FileNotFoundError):
                answer = self.client().get(self.key)
            if answer is not None:
                yield from answer.stream(_PIECE_BYTES)
        if answer is None:
            raise FileNotFoundError(str(self))

    def write(self, data: Any) -> int:
        raise read_only(self)

    def copy_from(self, source: Place) -> int | None:
        data = source.path.read_bytes() if source.is_local else source.read()
        return None if data is None else self.write(data)

    def has_store(self) -> bool:
        raise read_only(self)

    def own_store(self, existing: Existing) -> contextlib.AbstractContextManager[Output]:
        raise read_only(self)

    @staticmethod
    def clear_leftovers(targets: Sequence[Any]) -> list[Path]:
        return []
