"""Takes the needless changes out of a valid plan, at no higher cost.

The search sees only the cost, so it takes any track and any order that serve. Three steps undo that: stays go back
to their tracks, whole trains go back to their times, and what is left is tried once more with new times for all.
"""

from collections.abc import Callable, Iterable
from itertools import accumulate
from typing import Any

from jaxrail.problems.railway import order, tracks
from jaxrail.problems.railway.layout import Layout, Link, Plan
from jaxrail.problems.railway.tracks import Use, track_of
from jaxrail.problems.railway.ways import NEVER

_Placing = tuple[Use, int]  # a stay with its times, and a track for it
_MOST_RETIMED = 300_000  # events, in all tries together: about two seconds


class _Board:
    """A valid plan that is changed in place, and stays valid."""

    def __init__(self, layout: Layout, plan: Plan) -> None:
        self.layout = layout
        self.plan = Plan(list(plan.times), [list(own) for own in plan.tracks])
        self.uses = [tracks.uses_of(layout, way, times) for way, times in enumerate(plan.times)]
        self.occupation = tracks.occupation_of(layout, plan)
        self.links: list[list[Link]] = [[] for _ in layout.ways]
        for link in (*layout.links, *layout.connections):
            for way, _ in link[:2]:
                self.links[way].append(link)

    def is_open(self, use: Use, track: int) -> bool:
        closures = self.layout.closures_for((use.holds[0][0], track), use.start)
        return track in use.stay.tracks and not any(use.start < end and start < use.end for start, end in closures)

    def place(self, placings: list[_Placing]) -> bool:
        """Makes all these changes, or none if they do not fit."""
        lifted = [(old := self.uses[use.way][use.number], track_of(self.plan, old)) for use, _ in placings]
        for placing in lifted:
            self.occupation.remove(*placing)
        for done, placing in enumerate(placings):
            if not self.is_open(*placing) or self.occupation.rivals(*placing):
                for placed in placings[:done]:
                    self.occupation.remove(*placed)
                for old_placing in lifted:
                    self.occupation.add(*old_placing)
                return False
            self.occupation.add(*placing)
        for use, track in placings:
            self.uses[use.way][use.number] = use
            tracks.set_track(self.plan, use, track)
        return True

    def chain(self, use: Use, track: int, way_out: Callable[[Use, int], int | None]) -> list[_Placing]:
        """Moves a stay to a track, and each stay that is in the way to `way_out(that stay, the track left behind)`.

        The list is empty if one of them has no way out.
        """
        placings = [(use, track)]
        moved = {(use.way, use.number)}
        for mover, taken in placings:
            for way, number in sorted(self.occupation.rivals(mover, taken) - moved):
                rival = self.uses[way][number]
                if (refuge := way_out(rival, track_of(self.plan, mover))) is None:
                    return []
                placings.append((rival, refuge))
                moved.add((way, number))
        return placings


def _off_their_tracks(plan: Plan, uses: Iterable[Use], in_force: Plan) -> list[Use]:
    return sorted((use for use in uses if track_of(plan, use) != track_of(in_force, use)), key=lambda use: use.start)


def _restore_tracks(board: _Board, in_force: Plan) -> None:
    """Puts stays back on their tracks of the plan in force.

    Each accepted change leaves fewer stays off their tracks, so this ends.
    """

    def own_track(rival: Use, _: int) -> int | None:
        own = track_of(in_force, rival)
        return None if own == track_of(board.plan, rival) else own

    def free_track(rival: Use, _: int) -> int | None:
        others = (track for track in rival.stay.tracks if track != track_of(board.plan, rival))
        return next((t for t in others if board.is_open(rival, t) and not board.occupation.rivals(rival, t)), None)

    def swapped(_: Use, left_behind: int) -> int:
        return left_behind

    def restore(use: Use) -> bool:
        for way_out in (own_track, free_track, swapped):
            placings = board.chain(use, track_of(in_force, use), way_out)
            off_before = sum(track_of(board.plan, each) != track_of(in_force, each) for each, _ in placings)
            off_after = sum(track != track_of(in_force, each) for each, track in placings)
            if off_after < off_before and board.place(placings):
                return True
        return False

    has_changed = True
    while has_changed:
        off = _off_their_tracks(board.plan, (use for own in board.uses for use in own), in_force)
        has_changed = False
        for use in off:
            has_changed |= track_of(board.plan, use) != track_of(in_force, use) and restore(use)


def _can_run(layout: Layout, number: int, times: list[int]) -> bool:
    way = layout.ways[number]
    in_time = all(time >= least for time, least in zip(times, [way.entry, *way.earliest[1:]]))
    slow_enough = all(later - time >= least for time, later, least in zip(times, times[1:], way.least))
    return in_time and slow_enough and all(times[event] == time for event, time in way.fixed.items())


def _keeps_links(board: _Board, wanted: Plan, group: set[int]) -> bool:
    """Says whether every link that holds now would still hold with these ways at their wanted times."""
    links = [link for way in group for link in board.links[way] if link.is_kept(board.plan.times)]
    ends = {way for link in links for way, _ in link[:2]}
    times: Any = {way: (wanted if way in group else board.plan).times[way] for way in ends}
    return all(link.is_kept(times) for link in links)


def _restore_trains(board: _Board, wanted: Plan) -> None:
    """Puts each train back on its wanted times and tracks, together with all trains that are in its way there."""
    layout = board.layout

    def differs(way: int) -> bool:
        return (board.plan.times[way], board.plan.tracks[way]) != (wanted.times[way], wanted.tracks[way])

    for first in filter(differs, range(len(layout.ways))):
        group = [first]
        placings: list[_Placing] = []
        for way in group:
            if not (differs(way) and _can_run(layout, way, wanted.times[way])):
                break
            own = [(use, track_of(wanted, use)) for use in tracks.uses_of(layout, way, wanted.times[way])]
            group += sorted({rival for each in own for rival, _ in board.occupation.rivals(*each)}.difference(group))
            placings += own
        else:
            rise = sum(
                layout.cost_of(way, wanted.times[way]) - layout.cost_of(way, board.plan.times[way]) for way in group
            )
            if rise <= 0 and _keeps_links(board, wanted, set(group)) and board.place(placings):
                for way in group:
                    board.plan.times[way] = wanted.times[way]


def _spare(layout: Layout, plan: Plan, use: Use) -> int:
    """Returns the seconds by which a stay could begin later, before that costs its own train anything."""
    way = layout.ways[use.way]
    times = plan.times[use.way]
    entry = use.stay.steps.start
    if entry in way.fixed:
        return 0
    reached = list(accumulate(way.least[entry:], initial=times[entry]))
    later = (event for event, weight in way.weights.items() if event >= entry and weight)
    return min((max(times[event], way.planned[event]) - reached[event - entry] for event in later), default=NEVER)


def _could_share(board: _Board, use: Use, track: int) -> bool:
    """Says whether, of this stay and each one in its way on the track, the later could wait at no cost."""
    for way, number in board.occupation.rivals(use, track):
        first, second = sorted((use, board.uses[way][number]), key=lambda each: each.start)
        if first.holds[0][2] - second.start > _spare(board.layout, board.plan, second):
            return False
    return board.is_open(use, track)


def _with_tracks_retimed(layout: Layout, plan: Plan, in_force: Plan) -> Plan:
    """Tries a stay on its old track with new times.

    A train can often keep its track if it, or another one, uses up some slack.
    """
    off = _off_their_tracks(plan, tracks.uses(layout, plan.times), in_force)
    board = _Board(layout, plan)
    worth_a_try = [use for use in off if _could_share(board, use, track_of(in_force, use))]
    cost = layout.cost(plan.times)
    for use in worth_a_try[: _MOST_RETIMED // sum(map(len, plan.times))]:
        tried = Plan(plan.times, [list(own) for own in plan.tracks])
        tracks.set_track(tried, use, track_of(in_force, use))
        found = order.settled(layout, tried, in_force)
        if found and layout.cost(found.times) <= cost:
            plan = found
    return plan


def nearest(layout: Layout, plan: Plan, in_force: Plan, order_kept: Plan | None) -> Plan:
    """Returns a plan that costs no more, and changes the plan in force as little as these steps can make it."""
    plan = order.settled(layout, plan, in_force) or plan
    if order_kept and layout.cost(order_kept.times) == layout.cost(plan.times):
        return order_kept
    board = _Board(layout, plan)
    _restore_tracks(board, in_force)
    for wanted in filter(None, (order_kept, in_force)):
        _restore_trains(board, wanted)
    plan = order.settled(layout, board.plan, in_force) or board.plan
    board = _Board(layout, _with_tracks_retimed(layout, plan, in_force))
    _restore_tracks(board, in_force)
    return order.settled(layout, board.plan, in_force) or board.plan
