"""The load generator's one function."""

from collections.abc import Callable, Iterable, Sequence

from simaka._base import Failure, Method, Success, UsageError, checked_methods
from simaka.identity import Domain
from simaka.peer import Peer
from simaka.subscribers import Subscriber
from simaka.testing._load._plan import Plan
from simaka.testing._load._pool import PeerRecipe
from simaka.testing._load._processes import run_in_processes
from simaka.testing._load._report import LoadReport, Tally, make_report
from simaka.testing._load._target import LoadTarget, is_diameter
from simaka.testing._load._worker import Share, Worker


def run_load(
    target: LoadTarget,
    subscribers: Iterable[Subscriber | Peer],
    *,
    count: int | None = None,
    duration: float | None = None,
    rate: float | None = None,
    in_flight: int = 32,
    fast_share: float = 0.0,
    processes: int = 1,
    method: Method = Method.AKA_PRIME,
    realm: str | None = None,
    mnc_length: int = 2,
    on_progress: Callable[[LoadReport], object] | None = None,
    on_result: Callable[[Success | Failure, float], object] | None = None,
    stop: Callable[[], bool] | None = None,
) -> LoadReport:
    """Make many authentications against a server of your own, and check the keys of each.

    The subscribers take turns, and none is in two authentications at once. The call blocks and runs its own event
    loop, so from asyncio call it through `asyncio.to_thread`.

    Args:
        target: The server.
        subscribers: Each `Subscriber` gets a software card and a peer. A `Peer` is used as it is, and keeps its
            temporary identities for a later call. No two peers may have the same card.
        count: How many authentications to make.
        duration: For how many seconds to begin new ones. With `count`, the limit that is reached first applies.
        rate: How many to begin each second. By default, one begins as soon as another ends.
        in_flight: The most that run at once, over all processes. Up to 32,768.
        fast_share: The share, from 0 to 1, that are to be fast re-authentications. The others are full ones.
        processes: How many processes share the work, up to 60. More than one needs `Subscriber` objects, and a main
            module that can be imported, as `multiprocessing` does.
        method: The method of the peers that are made from subscribers.
        realm: The realm of those peers. By default it is derived from the IMSI: the WLAN realm for RADIUS, and the
            EPC's for Diameter.
        mnc_length: The number of digits in their MNC, 2 or 3.
        on_progress: Called with the figures so far, four times a second.
        on_result: Called with each outcome and its time in seconds, unless the server did not answer. It needs a
            single process.
        stop: Called four times a second. Once it returns true, no more authentications begin, and those in flight
            are completed.

    Returns:
        The counts, the times, and warnings about what limited them.

    Raises:
        UsageError: An argument is not valid, a subscriber is repeated, or one cannot run the method.
        UnreachableError: An authentication got no answer before any had come to a result. Later ones that get no
            answer are counted as failures.
        SimakaError: One of the processes was ended from outside.
    """
    plan = Plan(
        count=count, duration=duration, rate=rate, in_flight=in_flight, fast_share=fast_share, processes=processes
    )
    if not isinstance(target, LoadTarget):
        raise UsageError("the target must come from LoadTarget.radius or LoadTarget.diameter")
    members = list(subscribers)
    if len(members) < processes:
        raise UsageError("there must be at least one subscriber for each process")
    if processes > 1 and (on_result is not None or any(isinstance(each, Peer) for each in members)):
        raise UsageError("on_result and Peer objects need a single process")
    domain = Domain.EPC if is_diameter(target) else Domain.WLAN
    recipe = PeerRecipe(method=checked_methods([method])[0], realm=realm or domain, mnc_length=mnc_length)
    recipe.check(members)
    shares = [
        Share(target=target, plan=plan, recipe=recipe, process=process, members=members[process::processes])
        for process in range(processes)
    ]

    def on_tick(tallies: Sequence[Tally]) -> bool:
        if on_progress is not None:
            on_progress(make_report(tallies, plan, len(members), final=False))
        return stop is not None and bool(stop())

    if processes > 1:
        tallies = run_in_processes(shares, on_tick)
    else:
        tallies = [Worker(shares[0], on_result).run(lambda tally: on_tick([tally]))]
    return make_report(tallies, plan, len(members), final=True)
