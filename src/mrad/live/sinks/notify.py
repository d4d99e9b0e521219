"""Chat, mail and syslog, through Apprise."""

import hashlib
import logging

from mrad._base.errors import ParameterError, missing_extra
from mrad._base.http import with_secrets
from mrad.live.sinks.sink import Record, Sink, Undelivered
from mrad.live.wall_clock import WallClock

_TYPES = {"critical": "failure", "major": "warning", "minor": "info"}


def notifier_name(url: str) -> str:
    """Its service, and a digest that tells it from others without giving anything away."""
    service = url.partition("://")[0][:12] if "://" in url else "notify"
    return f"{service}-{hashlib.sha256(url.encode()).hexdigest()[:4]}"


class Notifier(Sink):
    """`url` is Apprise's, with ${NAME} for each secret in the environment."""

    def __init__(self, url: str, wall: WallClock) -> None:
        try:
            import apprise
        except ImportError:
            raise missing_extra("--notify", "service") from None
        name = notifier_name(url)
        super().__init__(name, f"the notifier {name}", wall)
        logging.getLogger("apprise").disabled = True
        self._apprise = apprise.Apprise(asset=apprise.AppriseAsset(app_id="mrad", async_mode=False))
        if not self._apprise.add(with_secrets(url)):
            raise ParameterError(
                f"Apprise does not understand the URL of {self.shown}; write it like slack://${{TOKEN}}/#channel"
            )

    def deliver(self, record: Record) -> None:
        if record["event"] == "grew":
            return
        kind = "success" if record["event"] == "ended" else _TYPES[record["severity"]]
        if not self._apprise.notify(record["body"], record["subject"], kind, body_format="text"):
            raise Undelivered("refuses a message, or cannot be reached")
