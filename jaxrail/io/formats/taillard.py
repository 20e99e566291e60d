"""Makes Taillard's flow shop benchmark (EJOR 64(2), 1993) from its seeds."""

from typing import Any

from jaxrail.io.formats import flow_shop


def from_seed(name: str, trains: int, segments: int, seed: int) -> dict[str, Any]:
    modulus = 2**31 - 1
    times: list[list[int]] = [[] for _ in range(segments)]
    for row in times:
        for _ in range(trains):
            seed = seed * 16807 % modulus
            row.append(1 + 99 * seed // modulus)
    return flow_shop.instance(name, times)
