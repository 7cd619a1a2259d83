"""obstore's client for a bucket or a web server, set up as the provider's own tools would be."""

import datetime
import functools
import importlib.util
import os
import threading
from pathlib import Path
from typing import Any

from ..._errors import RefusedValueError

RETRIES: Any = {
    "max_retries": 5,
    "backoff": {
        "init_backoff": datetime.timedelta(seconds=0.3),
        "base": 3,
        "max_backoff": datetime.timedelta(seconds=5),
    },
}
# obstore would give each request 30 s in all, which a large shard can exceed.
TIMEOUTS: Any = {"timeout": "1h", "read_timeout": "30s", "connect_timeout": "10s"}
_CREDENTIALS_LAST = datetime.timedelta(minutes=10)  # botocore renews its own before that

_GOOGLE_VARIABLES = ("GOOGLE_APPLICATION_CREDENTIALS", "GOOGLE_SERVICE_ACCOUNT", "GOOGLE_BEARER")
_AZURE_SETTINGS = {
    # obstore's name for each, that in a connection string, and the variable of Azure's command.
    "account_name": ("AccountName", "AZURE_STORAGE_ACCOUNT"),
    "account_key": ("AccountKey", "AZURE_STORAGE_KEY"),
    "sas_key": ("SharedAccessSignature", "AZURE_STORAGE_SAS_TOKEN"),
    "endpoint": ("BlobEndpoint", "AZURE_STORAGE_SERVICE_ENDPOINT"),
}


def check_extra() -> None:
    if not all(map(importlib.util.find_spec, ("obstore", "botocore", "zarr"))):
        raise RefusedValueError('a URL needs the cloud extra: pip install "dles-numba[cloud]"')


def _for_amazon() -> dict[str, Any]:
    """obstore reads only variables. botocore also knows profiles, single sign-on and roles."""
    import botocore.session

    session = botocore.session.get_session()
    places = map(os.environ.get, ("AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL"))
    settings = {
        "endpoint": next(filter(None, places), session.get_scoped_config().get("endpoint_url")),
        "region": os.environ.get("AWS_REGION") or session.get_config_variable("region"),
    }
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
    said = dict(part.partition("=")[::2] for part in parts)
    return {
        name: said.get(part) or os.environ.get(variable)
        for name, (part, variable) in _AZURE_SETTINGS.items()
    }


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
def _client(scheme: str, host: str, query: str, writes: bool) -> Any:
    check_extra()
    from obstore import exceptions, store

    options: Any = {"retry_config": RETRIES, "client_options": TIMEOUTS | {"allow_http": True}}
    if scheme.startswith("http"):
        return store.HTTPStore(f"{scheme}://{host}/{'?' * bool(query)}{query}", **options)
    kinds: dict[str, Any] = {
        "s3": (store.S3Store, _for_amazon),
        "gs": (store.GCSStore, lambda: {"base_url": os.environ.get("STORAGE_EMULATOR_HOST")}),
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


def client(scheme: str, host: str, query: str = "", writes: bool = False) -> Any:
    with _making:
        return _client(scheme, host, query, writes and scheme != "s3")


forget_clients = _client.cache_clear
