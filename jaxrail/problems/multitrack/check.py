"""Checks the rules of a multitrack schedule, in plain Python."""

from collections import defaultdict

from jaxrail.core.exact import exact
from jaxrail.problems.common.checking import Broken, Verdict, overfull, verdict
from jaxrail.problems.multitrack.instance import Instance, Row


def _table_faults(instance: Instance, rows: list[Row]) -> list[str]:
    tracks = {segment.name: segment.tracks for segment in instance.segments}
    seen = {(train.name, segment): 0 for train in instance.trains for segment in tracks}
    broken = []
    for row in rows:
        if (row.train, row.segment) not in seen:
            broken.append(f"the instance has no train {row.train} in a segment {row.segment}")
            continue
        seen[row.train, row.segment] += 1
        if not 1 <= row.track <= tracks[row.segment]:
            broken.append(f"train {row.train}: segment {row.segment} has no track {row.track}")
    return broken + [
        f"train {train} has {count} rows for segment {segment}, not one"
        for (train, segment), count in seen.items()
        if count != 1
    ]


def check(instance: Instance, rows: list[Row]) -> Verdict:
    if broken := _table_faults(instance, rows):
        return verdict(broken)
    row_of = {(row.train, row.segment): row for row in rows}
    stays = defaultdict(list)
    for train in instance.trains:
        previous = None
        for segment, times in zip(instance.segments, train.times):
            row = row_of[train.name, segment.name]
            enter = exact(row.enter)
            leave = exact(row.leave)
            who = f"train {train.name}, segment {segment.name}"
            rules = [f"enters at {row.enter}, before time 0"] if enter < 0 else []
            if previous is not None and enter != exact(previous.leave):
                rules.append(f"enters at {row.enter}, but left {previous.segment} at {previous.leave}")
            if leave < enter + exact(times[row.track - 1]):
                rules.append(f"{row.enter} to {row.leave} is less than its {times[row.track - 1]} of travel")
            broken += [Broken(f"{who}: {rule}", enter, f"{segment.name}/{row.track}") for rule in rules]
            stays[segment.name, row.track].append((enter, leave, train.name))
            previous = row
    for (name, track), held in stays.items():
        for at, who, lasts in overfull(held, 1):
            rule = f"segment {name}, track {track}: holds {who} together at {at}, for {lasts}"
            broken.append(Broken(rule, at, f"{name}/{track}"))
    return verdict(broken, max(exact(row.leave) for row in rows))
