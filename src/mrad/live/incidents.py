"""Alerts that belong together are one incident, of which a person hears seldom."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass

from mrad.incidents.finished import TOGETHER_SHARE
from mrad.live.sinks.sink import Record
from mrad.results.severity import SEVERITIES

# Alerts begin together within this many bins. An incident ends once it has been quiet for as many.
TOGETHER = 3
# A culprit has this share of the excess.
CULPRIT = 0.2
# Ended incidents that a late alert can still join; and the series that one tells of.
MOST_ENDED, MOST_MEMBERS = 64, 100
# What an incident takes from the alert that leads it.
FROM_LEAD = (
    "title",
    "series",
    "labels",
    "direction",
    "observed",
    "expected",
    "unit",
    "who",
    "attribution",
    "scope",
)


@dataclass(frozen=True)
class Told:
    """An alert's `record`, and its times in nanoseconds, in bins of `step`.

    `key` is the same when it resolves. `late` says that only late records showed it.
    """

    record: Record
    key: str
    began: int
    raised: int
    ended: int | None
    step: int
    late: bool = False


class Tracker:
    """The incidents of one source, as plain data. `salt` makes their ids its own.

    An incident's `pending` is the event that people are yet to hear of: "opened", "worsened" or
    "ended"; or "grew", which adds a series and pages nobody.
    """

    def __init__(self, salt: str, incidents: list[Record] | None = None) -> None:
        self._salt, self.incidents = salt, incidents or []
        self._homes = {key: incident for incident in self.incidents for key in incident["firing"]}
        self.changed: dict[str, Record] = {}

    def add(self, told: Told) -> Record:
        """The alert's incident, whose id it gets."""
        record = told.record
        incident = self._homes.get(told.key) or self._related(told) or self._opened(told)
        record["incident"] = incident["id"]
        if record["status"] == "firing":
            self._join(incident, told)
        else:
            self._leave(incident, told)
        if record["title"] in incident["spans"] or len(incident["spans"]) < MOST_MEMBERS:
            known = incident["spans"].get(
                record["title"], {"start": record["start_bin"], "change": 0}
            )
            change = max(record["observed"] - record["expected"], known["change"], key=abs)
            incident["spans"][record["title"]] = known | {
                "end": record["end_bin"],
                "change": change,
            }
        self.changed[incident["id"]] = incident
        return incident

    def notices(self, now: int | None) -> Iterator[tuple[str, Record]]:
        """What there is to tell when the stream has reached `now`, or has ended."""
        for incident in list(self.changed.values()) + [
            i for i in self.incidents if i["status"] == "firing" and not i["firing"]
        ]:
            if event := incident.pop("pending", None):
                incident["updates"] += event == "worsened"
                yield event, incident
            waited = now is None or now >= incident["heard"] + TOGETHER * incident["step"]
            quiet = not incident["firing"] and (waited or incident.get("verdict") == "normal")
            if quiet and incident["status"] == "firing":
                incident["status"], self.changed[incident["id"]] = "resolved", incident
                yield "ended", incident
        if len(ended := [i for i in self.incidents if i["status"] == "resolved"]) > MOST_ENDED:
            old = {incident["id"] for incident in ended[:-MOST_ENDED]}
            self.incidents = [incident for incident in self.incidents if incident["id"] not in old]

    def _related(self, told: Told) -> Record | None:
        record, (sources, targets) = told.record, _parties(told.record)
        for incident in reversed(self.incidents):
            slack = TOGETHER * told.step
            over = incident["status"] == "resolved"
            if over and (not told.late or told.began > incident["ended"]):
                continue
            slack += round(TOGETHER_SHARE * (told.raised - min(told.began, incident["began"])))
            together = abs(told.began - incident["began"]) <= slack
            if sources | targets and incident["culprits"]:
                # Packets and flows say who it is, so two attacks at once stay two.
                if (targets or sources) & set(incident["culprits"]) or (
                    sources & set(incident["culprits"]) and together
                ):
                    return incident
                if (
                    record["labels"] != incident["source_labels"]
                    and incident["labels"] != incident["source_labels"]
                    and record["title"] not in incident["titles"]
                ):
                    continue
            if (
                together
                or any(member["labels"] == record["labels"] for member in incident["members"])
                or record["title"] in incident["titles"]
            ):
                return incident
        return None

    def _opened(self, told: Told) -> Record:
        digest = hashlib.sha256(f"{self._salt} {told.key} {told.began}".encode()).hexdigest()[:10]
        record = told.record
        incident: Record = {
            name: record.get(name) for name in (*FROM_LEAD, "start", "diagnosis", "severity")
        }
        incident |= {
            "id": digest,
            "status": "firing",
            "end": None,
            "pending": "opened",
            "updates": 0,
        }
        incident |= {
            "began": told.began,
            "ended": told.began,
            "heard": told.raised,
            "step": told.step,
        }
        incident |= {
            "firing": [],
            "titles": [],
            "members": [],
            "culprits": [],
            "spans": {},
            "accepted": False,
        }
        incident["source_labels"] = {
            k: v for k, v in record["labels"].items() if f"{k}={v}" not in record["title"]
        }
        self.incidents.append(incident)
        return incident

    def _join(self, incident: Record, told: Told) -> None:
        record, culprits = told.record, set.union(*_parties(told.record))
        # The other measures of one attack fire a bin or two apart, and are no news.
        settled = told.began > incident["began"] + TOGETHER * told.step
        again = (
            record["title"] in incident["titles"]
            and incident.pop("superseded", False)
            and record["direction"] == incident["direction"]
        )
        worse = (
            again or _rank(record) > _rank(incident) or bool(culprits - set(incident["culprits"]))
        )
        if incident["status"] == "firing" and settled and worse:
            incident["pending"] = "opened" if incident.get("pending") == "opened" else "worsened"
        if _tells_more(record, incident) or (settled and worse):
            incident |= {name: record.get(name) for name in FROM_LEAD}
            incident["diagnosis"] = record.get("diagnosis") or incident["diagnosis"]
        self._homes[told.key] = incident
        incident["firing"] = list({*incident["firing"], told.key})
        incident["titles"] += [record["title"]] * (record["title"] not in incident["titles"])
        incident["culprits"] = sorted(culprits | set(incident["culprits"]))[:MOST_MEMBERS]
        incident["severity"] = SEVERITIES[max(_rank(record), _rank(incident))]
        incident["end"] = None if incident["status"] == "firing" else incident["end"]
        members = incident["members"]
        is_new = not record.get("attribution") and all(
            m["labels"] != record["labels"] for m in members
        )
        if not members or (is_new and len(members) < MOST_MEMBERS):
            members.append(_member(record))
            if incident["status"] == "firing":
                incident.setdefault("pending", "grew")

    def _leave(self, incident: Record, told: Told) -> None:
        record = told.record
        self._homes.pop(told.key, None)
        incident["members"] = incident["members"] or [_member(record)]
        incident["firing"] = [key for key in incident["firing"] if key != told.key]
        incident["heard"], incident["superseded"] = (
            max(incident["heard"], told.raised),
            record["superseded"],
        )
        if (told.ended or 0) >= incident["ended"]:
            incident |= {"ended": told.ended, "end": record["end"], "accepted": record["accepted"]}
        if record["title"] == incident["title"]:
            incident |= {name: record[name] for name in FROM_LEAD if record.get(name) is not None}
            incident["diagnosis"] = record.get("diagnosis") or incident["diagnosis"]
        if incident["firing"]:
            incident["end"] = None


def _member(record: Record) -> Record:
    return {name: record[name] for name in ("series", "labels", "direction")}


def _rank(record: Record) -> int:
    return SEVERITIES.index(record.get("severity") or "minor")


def _tells_more(record: Record, incident: Record) -> bool:
    """A diagnosis says more than none, and a group more than a total."""
    ranks = [(bool(one.get("diagnosis")), len(one["labels"])) for one in (record, incident)]
    return ranks[0] > ranks[1]


def _parties(record: Record) -> tuple[set[str], set[str]]:
    """The single sources, and the destinations, that an alert names."""
    found = record.get("attribution") or {}
    sources, targets = (
        {
            f"{side} {culprit['value']}"
            for culprit in found.get(side, ())
            if culprit["share"] >= CULPRIT
        }
        for side in ("sources", "destinations")
    )
    return {source for source in sources if "/" not in source}, targets
