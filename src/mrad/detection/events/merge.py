"""From pieces to incidents: one incident is one group, however many pieces it took to fit."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from mrad.detection.scan.candidates import Piece

# A piece this many times shorter than one around it is an incident within an incident.
NESTING = 8
# Where pieces of both signs cancel to under this share of the larger, the level is normal again.
CANCELLED = 0.4
# A lull does not end an incident if it is this many bins or fewer, or this share of what it parts.
LULL_BINS, LULL_SHARE = 3, 0.1
# A piece that shares an edge with one this many times stronger is that piece's echo.
ECHO_RATIO = 3.0
# Inner groups that fill this share of their host are its texture, unless they tower over the rest.
TEXTURE_SHARE, TEXTURE_COUNT, TOWERING = 0.03, 3, 3.0


@dataclass(frozen=True)
class Group:
    """A stretch on one side of normal, at `levels[i]` from `edges[i]` to `edges[i + 1]`."""

    edges: tuple[int, ...]
    levels: tuple[float, ...]
    pieces: tuple[Piece, ...]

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
        return max(abs(piece.z) for piece in self.pieces)


def with_support(sure: list[Piece], suspects: list[Piece]) -> list[Piece]:
    """The `sure` pieces, and the `suspects` that touch one of like length, like a ramp's foot."""
    starts, ends = np.array([piece[:2] for piece in sure]).reshape(-1, 2).T

    def supports(piece: Piece) -> bool:
        touching = (starts - LULL_BINS <= piece.end) & (piece.start <= ends + LULL_BINS)
        return bool(np.any(touching & (2 * piece.bins <= NESTING * (ends - starts))))

    return [piece for piece in suspects if supports(piece)]


def group_pieces(suspects: list[Piece], everything: list[Piece]) -> list[Group]:
    """Groups of `suspects`, in time order, without the echoes of any piece in `everything`."""
    starts, ends, sizes, z, *_, cut, _ = np.array(everything).reshape(-1, len(Piece._fields)).T
    chosen = set(suspects)
    # A window that fits leaves nothing behind, so one of its own sign beside it is more of it.
    untidy = (cut > 0) | np.array([piece not in chosen for piece in everything], bool)

    def is_echo(piece: Piece) -> bool:
        reach = LULL_BINS + LULL_SHARE * np.minimum(piece.bins, ends - starts)
        near = [np.abs(a - b) <= reach for a in (starts, ends) for b in (piece.start, piece.end)]
        shared = np.minimum(ends, piece.end) - np.maximum(starts, piece.start)
        # A window around a stretch that was cut out has only its two ends to go by.
        hollow = (cut > 0) & (shared < piece.bins) & (piece.bins - shared <= LULL_BINS)
        if not piece.cut and np.any(hollow & (shared > LULL_BINS) & (np.abs(z) > abs(piece.z))):
            return True
        sources = (
            np.any(near, axis=0) & (shared < piece.bins / 2) & (untidy | (sizes * piece.z < 0))
        )
        return bool(np.any(sources & (np.abs(z) > ECHO_RATIO * abs(piece.z))))

    return sorted(_layers([p for p in suspects if not is_echo(p)]), key=lambda g: g.edges)


def _layers(pieces: list[Piece]) -> list[Group]:
    if not pieces:
        return []
    starts, ends, sizes, *_, cut, _ = np.array(pieces).T

    def is_inner(piece: Piece) -> bool:
        margin = LULL_BINS + piece.bins / 2
        hosts = (starts + margin < piece.start) & (piece.end + margin < ends)
        level = sizes[hosts & (cut == 0)].sum()
        cancels = piece.bins > LULL_BINS and abs(level + piece.size) < CANCELLED * abs(level)
        return bool(np.any(hosts & (ends - starts >= NESTING * piece.bins))) and not cancels

    inner = [is_inner(piece) for piece in pieces]
    hosts = _stretches([piece for piece, nested in zip(pieces, inner, strict=True) if not nested])
    guests = _layers([piece for piece, nested in zip(pieces, inner, strict=True) if nested])
    for host in hosts:
        within = [guest for guest in guests if host.start <= guest.start < host.end]
        filled = sum(guest.end - guest.start for guest in within) / (host.end - host.start)
        if len(within) > TEXTURE_COUNT and filled > TEXTURE_SHARE:
            bar = min(
                TOWERING * float(np.median([guest.strength for guest in within])), host.strength
            )
            guests = [guest for guest in guests if guest not in within or guest.strength > bar]
    return hosts + guests


def _stretches(pieces: list[Piece]) -> list[Group]:
    """Add the pieces up, and cut the sum where it changes sign or returns to normal."""
    starts, ends, sizes, *_ = np.array(pieces).T
    groups: list[Group] = []
    for start, end in pairwise(np.unique([starts, ends]).astype(int).tolist()):
        over = np.flatnonzero((starts <= start) & (end <= ends))
        if cut := [i for i in over if pieces[i].cut]:  # Its level was read off, not added up.
            over = np.array(cut[:1])
        level = float(sizes[over].sum())
        if not len(over) or abs(level) < CANCELLED * np.abs(sizes[over]).max():
            continue
        agreeing = tuple(pieces[i] for i in over if sizes[i] * level > 0)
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
    pieces = tuple(dict.fromkeys(earlier.pieces + later.pieces))
    return Group(earlier.edges[:-1] + later.edges, earlier.levels + later.levels, pieces)
