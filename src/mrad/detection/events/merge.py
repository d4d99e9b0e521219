"""From candidates to incidents: one is one group, however many windows it took to fit."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from mrad.detection.scan.candidates import Candidate

# A candidate this many times shorter than one around it is an incident within an incident.
NESTING = 8
# Where both signs cancel to under this share of the larger, the level is normal again.
CANCELLED = 0.4
# A lull does not end an incident if it is this many bins or fewer, or this share of what it parts.
LULL_BINS, LULL_SHARE = 3, 0.1
# A candidate that shares an edge with one this many times stronger is that candidate's echo.
ECHO_RATIO = 3.0
# Inner groups that fill this share of their host are its texture, unless they tower over the rest.
TEXTURE_SHARE, TEXTURE_COUNT, TOWERING = 0.03, 3, 3.0


@dataclass(frozen=True)
class Group:
    """A stretch on one side of normal, at `levels[i]` from `edges[i]` to `edges[i + 1]`."""

    edges: tuple[int, ...]
    levels: tuple[float, ...]
    candidates: tuple[Candidate, ...]

    @property
    def start(self) -> int:
        return self.edges[0]

    @property
    def end(self) -> int:
        return self.edges[-1]

    @property
    def sign(self) -> float:
        return float(np.sign(self.levels[0]))

    @property
    def strength(self) -> float:
        return max(abs(candidate.z) for candidate in self.candidates)


def with_support(sure: list[Candidate], suspects: list[Candidate]) -> list[Candidate]:
    """The `sure` candidates, and `suspects` that touch one of like length, like a ramp's foot."""
    starts, ends = np.array([candidate[:2] for candidate in sure]).reshape(-1, 2).T

    def supports(candidate: Candidate) -> bool:
        touching = (starts - LULL_BINS <= candidate.end) & (candidate.start <= ends + LULL_BINS)
        return bool(np.any(touching & (2 * candidate.bins <= NESTING * (ends - starts))))

    return [candidate for candidate in suspects if supports(candidate)]


def group_candidates(suspects: list[Candidate], everything: list[Candidate]) -> list[Group]:
    """Groups of `suspects`, in time order, without the echoes of any candidate in `everything`."""
    starts, ends, sizes, z, *_, cut, _ = np.array(everything).reshape(-1, len(Candidate._fields)).T
    chosen = set(suspects)
    # A window that fits leaves nothing behind, so one of its own sign beside it is more of it.
    untidy = (cut > 0) | np.array([candidate not in chosen for candidate in everything], bool)

    def is_echo(candidate: Candidate) -> bool:
        reach = LULL_BINS + LULL_SHARE * np.minimum(candidate.bins, ends - starts)
        near = [
            np.abs(a - b) <= reach for a in (starts, ends) for b in (candidate.start, candidate.end)
        ]
        shared = np.minimum(ends, candidate.end) - np.maximum(starts, candidate.start)
        # A window around a stretch that was cut out has only its two ends to go by.
        hollow = (cut > 0) & (shared < candidate.bins) & (candidate.bins - shared <= LULL_BINS)
        if not candidate.cut and np.any(
            hollow & (shared > LULL_BINS) & (np.abs(z) > abs(candidate.z))
        ):
            return True
        sources = (
            np.any(near, axis=0)
            & (shared < candidate.bins / 2)
            & (untidy | (sizes * candidate.z < 0))
        )
        return bool(np.any(sources & (np.abs(z) > ECHO_RATIO * abs(candidate.z))))

    return sorted(_layers([p for p in suspects if not is_echo(p)]), key=lambda g: g.edges)


def _layers(candidates: list[Candidate]) -> list[Group]:
    if not candidates:
        return []
    starts, ends, sizes, *_, cut, _ = np.array(candidates).T

    def is_inner(candidate: Candidate) -> bool:
        margin = LULL_BINS + candidate.bins / 2
        hosts = (starts + margin < candidate.start) & (candidate.end + margin < ends)
        level = sizes[hosts & (cut == 0)].sum()
        cancels = candidate.bins > LULL_BINS and abs(level + candidate.size) < CANCELLED * abs(
            level
        )
        return bool(np.any(hosts & (ends - starts >= NESTING * candidate.bins))) and not cancels

    inner = [is_inner(candidate) for candidate in candidates]
    hosts = _stretches(
        [candidate for candidate, nested in zip(candidates, inner, strict=True) if not nested]
    )
    guests = _layers(
        [candidate for candidate, nested in zip(candidates, inner, strict=True) if nested]
    )
    for host in hosts:
        within = [guest for guest in guests if host.start <= guest.start < host.end]
        filled = sum(guest.end - guest.start for guest in within) / (host.end - host.start)
        if len(within) > TEXTURE_COUNT and filled > TEXTURE_SHARE:
            threshold = min(
                TOWERING * float(np.median([guest.strength for guest in within])), host.strength
            )
            guests = [
                guest for guest in guests if guest not in within or guest.strength > threshold
            ]
    return hosts + guests


def _stretches(candidates: list[Candidate]) -> list[Group]:
    """Add the candidates up, and cut the sum where it changes sign or returns to normal."""
    starts, ends, sizes, *_ = np.array(candidates).T
    groups: list[Group] = []
    for start, end in pairwise(np.unique([starts, ends]).astype(int).tolist()):
        over = np.flatnonzero((starts <= start) & (end <= ends))
        if cut := [i for i in over if candidates[i].cut]:  # Its level was read off, not added up.
            over = np.array(cut[:1])
        level = float(sizes[over].sum())
        if not len(over) or abs(level) < CANCELLED * np.abs(sizes[over]).max():
            continue
        agreeing = tuple(candidates[i] for i in over if sizes[i] * level > 0)
        group = Group((start, end), (level,), agreeing)
        while (back := _partner(groups, group)) is not None:
            group, groups = _joined(groups[back], group), groups[:back]
        groups.append(group)
    return groups


def _partner(groups: list[Group], later: Group) -> int | None:
    """The index of the earlier group that `later` continues, across at most a short lull."""
    for back in range(len(groups) - 1, max(len(groups) - 3, -1), -1):
        earlier = groups[back]
        shorter = min(earlier.end - earlier.start, later.end - later.start)
        if later.start - earlier.end > max(LULL_BINS, LULL_SHARE * shorter):
            break
        between = max((group.strength for group in groups[back + 1 :]), default=0)
        if earlier.sign == later.sign and between < max(earlier.strength, later.strength):
            return back
    return None


def _joined(earlier: Group, later: Group) -> Group:
    candidates = tuple(dict.fromkeys(earlier.candidates + later.candidates))
    return Group(earlier.edges[:-1] + later.edges, earlier.levels + later.levels, candidates)
