"""The incidents of a stream: which one each alert joins, and when people hear of it."""

import hashlib
from collections.abc import Iterable, Iterator

import numpy as np

from mrad.incidents.alerts import SeriesAlert, Told
from mrad.incidents.correlator import TOGETHER_BINS, resemblance
from mrad.incidents.ongoing import Judged, Member, News, Ongoing, Span
from mrad.results.incident import TRAFFIC_MEASURES
from mrad.results.severity import is_outage, worst
from mrad.results.terms import Status

# An incident ends once it has been quiet for this many bins. For as many at its start, the other
# measures of its traffic are no news.
SETTLING = 3
# A culprit has this share of the excess.
CULPRIT = 0.2
# The ended incidents that a late alert can still join.
MOST_ENDED = 64
# The series that an incident tells of.
MOST_MEMBERS = 100


class Tracker:
    """The incidents of one source. `salt` makes their ids its own.

    Those that have `changed` gather there, by id, until the caller clears it.
    """

    def __init__(self, salt: str, incidents: Iterable[Ongoing] = ()) -> None:
        self._salt = salt
        self.incidents = list(incidents)
        self._homes = {key: incident for incident in self.incidents for key in incident.firing}
        self.changed: dict[str, Ongoing] = {}

    def add(self, told: Told) -> Ongoing:
        """The incident that the alert is part of."""
        title, alert = told.alert.title, told.alert.alert
        incident = self._homes.get(told.key) or self._related(told) or self._opened(told)
        if alert.status == Status.FIRING:
            self._join(incident, told)
        else:
            self._leave(incident, told)
        if title in incident.spans or len(incident.spans) < MOST_MEMBERS:
            span = incident.spans.setdefault(title, Span(alert.start_bin))
            span.end = alert.end_bin
            span.change = max(alert.observed - alert.expected, span.change, key=abs)
            span.outage |= is_outage(alert.observed, alert.expected)
        incident.score = max(incident.score, alert.score)
        self.changed[incident.id] = incident
        return incident

    def notices(self, now: int | None) -> Iterator[tuple[News, Ongoing]]:
        """What there is to tell when the stream has reached `now`, or has ended."""
        for incident in self.incidents:
            if incident.pending:
                news = News(incident.pending)
                incident.pending = None
                incident.updates += news == News.WORSENED
                yield news, incident
            if incident.status == Status.FIRING and not incident.firing:
                waited = now is None or now >= incident.heard + SETTLING * incident.step
                if waited or incident.verdict == Judged.NORMAL:
                    incident.status = Status.RESOLVED
                    self.changed[incident.id] = incident
                    yield News.ENDED, incident
        if len(self.incidents) > MOST_ENDED:
            old = [i.id for i in self.incidents if i.status == Status.RESOLVED][:-MOST_ENDED]
            self.incidents = [incident for incident in self.incidents if incident.id not in old]

    def _related(self, told: Told) -> Ongoing | None:
        alert = told.alert
        sources, targets = _parties(alert)
        for incident in reversed(self.incidents):
            if incident.status == Status.RESOLVED and not (
                told.late and told.began <= incident.ended
            ):
                continue
            related = _is_same_traffic(alert, incident)
            together = _began_together(incident, told)
            known = set(incident.culprits)
            if (targets or sources) & known or (sources & known and together):
                return incident
            # Packets and flows say who it is, so two attacks at once stay two.
            groups = incident.source_labels not in (alert.labels, incident.labels)
            strangers = (sources or targets) and known and groups
            if alert.title in incident.titles or (not strangers and (together or related)):
                return incident
        return None

    def _opened(self, told: Told) -> Ongoing:
        alert = told.alert
        digest = hashlib.sha256(f"{self._salt} {told.key} {told.began}".encode()).hexdigest()
        incident = Ongoing(
            digest[:10],
            alert.alert.start,
            began=told.began,
            ended=told.began,
            heard=told.raised,
            step=told.step,
            source_labels={k: v for k, v in alert.labels.items() if f"{k}={v}" not in alert.title},
            severity=alert.alert.severity,
            score=alert.alert.score,
            members=[_member(alert)],
            pending=News.OPENED,
        )
        incident.follow(alert)
        self.incidents.append(incident)
        return incident

    def _join(self, incident: Ongoing, told: Told) -> None:
        alert = told.alert
        news = _is_news(incident, told)
        # A message leads with what is new, unless that says less of the cause.
        if (_detail(alert), news) > (_detail(incident), False):
            incident.follow(alert)
        self._homes[told.key] = incident
        if told.key not in incident.firing:
            incident.firing.append(told.key)
        if alert.title not in incident.titles:
            incident.titles.append(alert.title)
        incident.culprits = sorted(set(incident.culprits).union(*_parties(alert)))[:MOST_MEMBERS]
        incident.severity = worst(incident.severity, alert.alert.severity)
        incident.superseded = False
        grew = len(incident.members) < MOST_MEMBERS and _is_new_member(alert, incident)
        if grew:
            incident.members.append(_member(alert))
        if incident.status == Status.FIRING:
            incident.end = None
            if news and incident.pending != News.OPENED:
                incident.pending = News.WORSENED
            elif grew and not incident.pending:
                incident.pending = News.GREW

    def _leave(self, incident: Ongoing, told: Told) -> None:
        alert = told.alert.alert
        if self._homes.pop(told.key, None):
            incident.firing.remove(told.key)
        incident.heard = max(incident.heard, told.raised)
        incident.superseded = alert.superseded
        if told.ended is not None and told.ended >= incident.ended:
            incident.ended = told.ended
            incident.end = alert.end
            incident.accepted = alert.accepted
        if told.alert.title == incident.title:
            incident.follow(told.alert)
        if incident.firing:
            incident.end = None


def _began_together(incident: Ongoing, told: Told) -> bool:
    """Neither has ended, so both are taken to last until now."""
    length = told.raised - told.began
    lead = incident.began - told.began
    leads = np.array([[lead], [max(length, lead + told.step)]], float)
    # A live onset is less certain than one that is seen from both sides.
    step = told.step * SETTLING / TOGETHER_BINS
    return bool(resemblance(leads, 0, length, np.ones(1, bool), step)[0])


def _is_news(incident: Ongoing, told: Told) -> bool:
    """A greater severity, a new victim and a new series always are."""
    alert, known = told.alert, set(incident.culprits)
    sources, targets = _parties(alert)
    settled = told.began > incident.began + SETTLING * told.step
    # The other measures of one attack fire a bin or two apart, and name the same victim.
    explained = bool(alert.attribution and incident.attribution) and not settled
    new_series = alert.title not in incident.titles and not (
        explained or targets & known or (_is_same_traffic(alert, incident) and not settled)
    )
    new_victim = bool(targets) and not targets & known
    graver = worst(alert.alert.severity, incident.severity) != incident.severity
    if graver or new_series or new_victim:
        return True
    again = incident.superseded and alert.title in incident.titles
    grown = again and alert.alert.direction == incident.direction
    return settled and (grown or bool(sources - known)) and not incident.acknowledged


def _detail(one: SeriesAlert | Ongoing) -> tuple[bool, int]:
    """A diagnosis says more than none, and a group more than a total."""
    return bool(one.diagnosis), len(one.labels)


def _is_same_traffic(alert: SeriesAlert, incident: Ongoing) -> bool:
    """The columns of a table share their labels too, so the series must be measures of traffic."""
    return alert.series in TRAFFIC_MEASURES and any(
        member.labels == alert.labels and member.series in TRAFFIC_MEASURES
        for member in incident.members
    )


def _is_new_member(alert: SeriesAlert, incident: Ongoing) -> bool:
    known = any((m.series, m.labels) == (alert.series, alert.labels) for m in incident.members)
    return not (known or alert.attribution or _is_same_traffic(alert, incident))


def _member(alert: SeriesAlert) -> Member:
    return Member(alert.series, alert.labels, alert.alert.direction)


def _parties(alert: SeriesAlert) -> tuple[set[str], set[str]]:
    """The single sources, and the destinations, that an alert names."""
    if not (found := alert.attribution):
        return set(), set()
    sources = {f"sources {c.value}" for c in found.sources if c.share >= CULPRIT}
    targets = {f"destinations {c.value}" for c in found.destinations if c.share >= CULPRIT}
    return {source for source in sources if "/" not in source}, targets
