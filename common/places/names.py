"""Which site a node's name means."""

import re
from collections import Counter
from collections.abc import Collection, Iterator

_UNIT = re.compile(r"(?:\s*[(\[].*[)\]]|[ _]dbm?(?:fs)?)$")
_SUFFIX = re.compile(r"(?:\.[a-z][\w-]*)+$")


def _readings(node: str) -> Iterator[str]:
    """From the most literal on: the name, its column, its file, that file's start, its folder."""
    yield (node := node.casefold())
    path, colon, column = node.rpartition(":")
    yield from (column, _UNIT.sub("", column))
    *folders, file = re.split(r"[/\\]", path if colon else node)
    if stem := _SUFFIX.search(file) and _SUFFIX.sub("", file):
        yield from (file, stem)
        yield from (stem[: cut.start()] for cut in reversed(list(re.finditer("[-_. ]", stem))))
    yield from folders[-1:]


def match_names(nodes: Collection[str], sites: Collection[str]) -> dict[str, str]:
    """Each node's site, as `roof` for `Roof (dBm)` or `roof_433.92M_250k.cu8`.

    Of several nodes that could mean one site, only the one that is closest to its name does.
    """
    matched = {node: node for node in nodes if node in sites}
    free = {site.casefold(): site for site in sorted(sites) if site not in matched}
    claims: dict[str, tuple[str, int]] = {}
    for node in (node for node in nodes if node not in matched):
        found = ((free[name], rank) for rank, name in enumerate(_readings(node)) if name in free)
        if claim := next(found, None):
            claims[node] = claim
    rivals = Counter(claims.values())
    best = dict(sorted(rivals, key=lambda claim: -claim[1]))
    return matched | {
        node: site
        for node, (site, rank) in claims.items()
        if rank == best[site] and rivals[site, rank] == 1
    }
