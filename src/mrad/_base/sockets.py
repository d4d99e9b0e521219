"""Addresses to listen on."""

import ipaddress
import socket

from mrad._base.errors import ParameterError

LOOPBACK = "127.0.0.1"


def host_and_port(address: str | int, option: str) -> tuple[str, int]:
    """Of [HOST:]PORT. A port alone means loopback."""
    host, _, port = str(address).rpartition(":")
    if not port.isdecimal() or int(port) > 65535:
        raise ParameterError(
            f"{option} takes PORT or HOST:PORT, such as 0.0.0.0:2055; not {address}"
        )
    return host.strip("[]") or LOOPBACK, int(port)


def is_loopback(host: str) -> bool:
    try:
        return host == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


def bound(address: str | int, kind: socket.SocketKind, option: str) -> socket.socket:
    host, port = host_and_port(address, option)
    made = socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET, kind)
    try:
        if kind == socket.SOCK_STREAM:
            made.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        made.bind((host, port))
    except (OSError, UnicodeError) as error:
        made.close()
        raise ParameterError(
            f"cannot use {host}:{port} for {option}: {getattr(error, 'strerror', error)}"
        ) from None
    return made
