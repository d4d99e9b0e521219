"""The sinks that a plan asks for."""

from mrad._base.http import with_secrets
from mrad.live.settings.plan import Plan
from mrad.live.sinks.alertmanager import Alertmanager
from mrad.live.sinks.notify import Notifier
from mrad.live.sinks.sink import Sink
from mrad.live.sinks.webhook import Webhook
from mrad.live.wall_clock import WallClock


def make_sinks(plan: Plan, wall: WallClock) -> list[Sink]:
    """Those that reach people or other programs."""
    urls = dict.fromkeys([*plan.notify, *(url for rule in plan.rule for url in rule.notify or ())])
    posters = ((Alertmanager, plan.alertmanager), (Webhook, plan.webhook))
    sinks: list[Sink] = [kind(with_secrets(url), wall) for kind, url in posters if url]
    return sinks + [Notifier(url, wall) for url in urls]
