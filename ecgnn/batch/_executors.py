"""Running tasks in worker processes or on Dask. Both yield rows as they finish."""

import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool

from ecgnn.batch._work import Row, Settings, Task, failure, process_all
from ecgnn.errors import InputError
from ecgnn.io.readers.extras import how_to_install

_DIED = "The worker died on this file, perhaps for lack of memory."
_GROUP_TASKS = 16  # the most that go to a worker together
# Groups that are handed out per worker at any time. With all at once, memory would grow with the
# run. A cluster gets more, since workers may join it.
_GROUPS_AHEAD, _GROUPS_ON_CLUSTER = 4, 1024


def _groups(tasks: list[Task], workers: int) -> list[list[Task]]:
    size = min(max(len(tasks) // (_GROUP_TASKS * workers), 1), _GROUP_TASKS)
    return [tasks[i : i + size] for i in range(0, len(tasks), size)]


def _start_worker() -> None:
    from threadpoolctl import threadpool_limits

    def die_with_parent() -> None:
        parent = multiprocessing.parent_process()
        if parent is not None:
            parent.join()
            os._exit(1)

    threadpool_limits(1)
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    threading.Thread(target=die_with_parent, daemon=True).start()


def _pool(
    groups: list[list[Task]], settings: Settings, jobs: int, lost: list[Task]
) -> Iterator[Row]:
    pool = ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"), _start_worker)
    waiting = deque(groups)
    running: dict[Future[list[Row]], list[Task]] = {}
    try:
        while waiting or running:
            while waiting and len(running) < _GROUPS_AHEAD * jobs:
                future = pool.submit(process_all, waiting[0], settings)
                running[future] = waiting.popleft()
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                yield from future.result()
                del running[future]
    except BrokenProcessPool:
        lost += [task for group in (*running.values(), *waiting) for task in group]
    finally:
        pool.shutdown(cancel_futures=True)


def in_processes(tasks: list[Task], settings: Settings, jobs: int) -> Iterator[Row]:
    """A file that kills its worker gets a row that says so, and the others are done again."""
    while tasks:
        lost: list[Task] = []
        yield from _pool(_groups(tasks, jobs), settings, min(jobs, len(tasks)), lost)
        # A worker died. The earliest unfinished tasks run one at a time, to find the cause.
        begun = _GROUP_TASKS * (jobs + 1)
        suspects, tasks = lost[:begun], lost[begun:]
        while suspects:
            lost = []
            yield from _pool([[task] for task in suspects], settings, 1, lost)
            yield from (failure(task, _DIED) for task in lost[:1])
            suspects = lost[1:]


def on_cluster(tasks: list[Task], settings: Settings, address: str) -> Iterator[Row]:
    """The workers need ecgnn, and the same paths to the inputs, the model and the outputs."""
    try:
        import distributed
    except ImportError as error:
        raise InputError(f"--cluster needs Dask. {how_to_install('cluster')}") from error
    try:
        client = distributed.Client(address, timeout=15, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot reach a Dask scheduler at {address}: {error}") from error
    with client:
        threads = max(sum(client.nthreads().values()), 1)
        waiting = deque(_groups(tasks, threads))
        running: dict[distributed.Future, list[Task]] = {}
        finished = distributed.as_completed(loop=client.loop)
        while waiting or running:
            while waiting and len(running) < max(_GROUPS_AHEAD * threads, _GROUPS_ON_CLUSTER):
                future = client.submit(process_all, waiting[0], settings, pure=False)
                running[future] = waiting.popleft()
                finished.add(future)
            future = next(finished)
            group = running.pop(future)
            try:
                rows = future.result()
            except distributed.KilledWorker:
                rows = [failure(group[0], _DIED)] if len(group) == 1 else []
                waiting.extendleft([task] for task in group if len(group) > 1)
            except Exception as error:
                raise InputError(
                    f"The cluster failed ({error!r}). Run the command again to resume."
                ) from error
            yield from rows
