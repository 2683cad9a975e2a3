"""Order a date's variables so that few of them feed back."""

from graphlib import TopologicalSorter


def recursive_order(needs: dict[int, set[int]]) -> tuple[list[int], list[int]]:
    """From what each variable needs: an order for most of them, and those that feed back."""
    cut = _feedback(needs)
    rest = {at: used - cut for at, used in needs.items() if at not in cut}
    return list(TopologicalSorter(rest).static_order()), sorted(cut)


def _feedback(needs: dict[int, set[int]]) -> set[int]:
    """Few variables that break every loop, by contracting the graph and choosing greedily."""
    sources = {at: set(used) for at, used in needs.items()}
    users: dict[int, set[int]] = {at: set() for at in needs}
    for at, used in needs.items():
        for other in used:
            users[other].add(at)

    def remove(at: int, bridge: bool) -> None:
        before, after = sources.pop(at) - {at}, users.pop(at) - {at}
        for other in before:
            users[other] = users[other] - {at} | (after if bridge else set())
        for other in after:
            sources[other] = sources[other] - {at} | (before if bridge else set())

    cut = set()
    while sources:
        count = len(sources)
        for at in list(sources):
            if at in sources[at]:
                cut.add(at)
                remove(at, bridge=False)
            elif min(len(sources[at]), len(users[at])) <= 1:
                remove(at, bridge=True)
        if len(sources) == count:
            cut.add(busiest := max(sources, key=lambda at: len(sources[at]) * len(users[at])))
            remove(busiest, bridge=False)
    return cut
