"""An incident in words, for the terminal, the report, the page and notifications."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from mrad._base.units import format_quantity
from mrad.results.event import Attribution, Culprit, Diagnosis
from mrad.results.incident import Incident
from mrad.results.severity import is_outage
from mrad.results.terms import Kind

NO_DATA = "missing data"
# More culprits or series than this are not named.
MOST_NAMED = 3
SIDES = {"src": "from", "dst": "on"}


@dataclass(frozen=True)
class Story:
    """What there is to say of an incident, from a file or a stream. `amount` words a bin's value.

    The `kind` is known only once it is over. In a `signed` series, a ratio would mean nothing.
    """

    title: str
    labels: Mapping[str, str]
    observed: float
    expected: float
    amount: Callable[[float], str]
    others: Sequence[str]
    attribution: Attribution | None
    diagnosis: Diagnosis | None
    scope: str | None
    kind: str | None = None
    signed: bool = False

    @classmethod
    def of(cls, incident: Incident) -> "Story":
        verdict, event = incident.series, incident.lead
        return cls(
            verdict.title,
            verdict.labels,
            event.observed,
            event.expected,
            verdict.amount,
            list(dict.fromkeys(v.title for v, _ in incident.events if v is not verdict)),
            incident.attribution if event.kind != Kind.OUTAGE else None,
            incident.diagnosis,
            incident.scope,
            event.kind,
            signed=bool((verdict.outline < 0).any()),
        )

    @property
    def headline(self) -> str:
        """Such as "inbound SYN flood on 192.0.2.7", or "bytes rose by 60%"."""
        if not self.diagnosis:
            return f"{self.title} {self._change}"
        places = [
            f"{word} {self.labels[side]}" for side, word in SIDES.items() if side in self.labels
        ]
        words = [self.scope, self.diagnosis.kind, *(places or [f"in {self.title}"])]
        return " ".join(filter(None, words))

    @property
    def figures(self) -> str:
        return f"{self.amount(self.observed)}, against {self.amount(self.expected)} expected"

    @property
    def also_seen(self) -> list[str]:
        """A sentence on the other series, if there are any."""
        rest = len(self.others) - MOST_NAMED
        more = f" and {rest:,} more" if rest > 0 else ""
        return [f"Also seen in {', '.join(self.others[:MOST_NAMED])}{more}."] * bool(self.others)

    @property
    def cause(self) -> list[str]:
        """A line on what it is, and one on who did it, as far as those are known."""
        lines = []
        if self.diagnosis:
            lines.append(self.diagnosis.evidence)
        elif self.scope:
            lines.append(f"The traffic was {self.scope}.")
        if self.attribution:
            lines.append(f"Who: {who(self.attribution)}")
        return lines

    @property
    def _change(self) -> str:
        amounts = self.expected > 0 <= self.observed and not self.signed
        ratio = self.observed / self.expected if amounts else None
        if self.kind == Kind.OUTAGE or (not self.kind and is_outage(self.observed, self.expected)):
            return "stopped"
        if self.kind == Kind.SPREAD:
            return "swung far more than usual"
        if ratio and 3 <= ratio < 1e6:
            return f"rose to {format_quantity(round(ratio, 1))} times its level"
        verb = "rose" if self.observed > self.expected else "fell"
        if ratio is not None and 0.01 <= abs(ratio - 1) < 2:
            return f"{verb} by {abs(ratio - 1):.0%}"
        return f"{verb} by {self.amount(abs(self.observed - self.expected))}"


def filters(found: Attribution) -> list[tuple[str, str]]:
    """Each tool's name, and what to give it."""
    named = ("filter", found.filter), ("tcpdump", found.tcpdump), ("nftables", found.nftables)
    return [(name, text) for name, text in named if text]


def matched(found: Attribution) -> str:
    return (
        f"These match {found.excess_matched or 0:.0%} of the change, and "
        f"{format_quantity(100 * (found.normal_matched or 0))}% of the packets at normal times."
    )


def who(found: Attribution) -> str:
    """Such as "from 192.0.2.7 (98%); to 10.0.0.0/24 (100%); port 22 (97%); tcp (100%)"."""

    def listed(prefix: str, culprits: tuple[Culprit, ...]) -> str:
        names = ", ".join(f"{c.value} ({c.share:.0%})" for c in culprits[:MOST_NAMED])
        return prefix + names if names else ""

    sources = listed("from ", found.sources)
    if found.too_many_sources:
        sources = "from too many sources to name"
    parts = [sources, listed("to ", found.destinations), listed("port ", found.ports)]
    if sum(c.share for c in found.source_ports) > sum(c.share for c in found.ports):
        parts.append(listed("source port ", found.source_ports))
    return "; ".join(filter(None, [*parts, listed("", found.protocols)])) or "no host stands out"
