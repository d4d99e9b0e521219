"""What every HTTP client of ours shares. No message holds a URL's secrets."""

import os
import re
from collections.abc import Iterable
from typing import TYPE_CHECKING
from urllib.parse import urlsplit

from mrad._base.errors import ParameterError
from mrad._base.sockets import is_loopback

if TYPE_CHECKING:
    import httpx


def is_url(text: object) -> bool:
    return isinstance(text, str) and text.lower().startswith(("http://", "https://"))


def shown(url: str) -> str:
    """`url` without any credentials, path or query."""
    scheme, _, rest = url.partition("://")
    return f"{scheme}://{re.split('[/?#]', rest.rpartition('@')[2])[0]}"


def is_local(url: str) -> bool:
    """Whether `url` is on this machine, where no proxy should come between."""
    try:
        return is_loopback(urlsplit(url).hostname or "")
    except ValueError:
        return False


def with_secrets(url: str) -> str:
    """`url` with each ${NAME} taken from the environment."""
    if unset := [name for name in re.findall(r"\$\{(\w+)\}", url) if name not in os.environ]:
        raise ParameterError(
            f"a URL needs the variable {unset[0]}, which is not in the environment"
        )
    return re.sub(r"\$\{(\w+)\}", lambda match: os.environ[match[1]], url)


def parse_headers(lines: Iterable[str]) -> dict[str, str]:
    pairs = [
        re.fullmatch(r"\s*([\w-]+)\s*[:=]\s*([ -~]*?)\s*", line, re.ASCII)
        for line in lines
        if line.strip()
    ]
    if not all(pairs):
        raise ParameterError("a header must be written as 'Name: value', in plain characters")
    return {pair[1]: pair[2] for pair in pairs if pair}


def open_client(url: str, timeout: float, ca_file: str | None = None) -> "httpx.Client":
    import ssl

    import httpx

    try:
        verify = ssl.create_default_context(cafile=ca_file) if ca_file else True
    except OSError as error:
        raise ParameterError(f"cannot use {ca_file} as --ca-file: {error.strerror}") from None
    try:
        return httpx.Client(timeout=timeout, verify=verify, trust_env=not is_local(url))
    except (ImportError, ValueError, OSError) as error:
        raise ParameterError(
            f"cannot reach {shown(url)} with the proxy or the certificates that the environment "
            "names "
            f"({type(error).__name__}); correct them, or add the host to NO_PROXY"
        ) from None
