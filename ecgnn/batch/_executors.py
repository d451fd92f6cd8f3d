"""Running tasks in worker processes or on Dask. Both yield rows as they finish."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool

from ecgnn.batch._work import Row, Settings, Task, failure, process_all
from ecgnn.errors import InputError

_DIED = "The worker died on this file, perhaps for lack of memory."


def _groups(tasks: list[Task], workers: int) -> list[list[Task]]:
    size = min(max(len(tasks) // (16 * workers), 1), 16)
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
    done = set()
    try:
        futures = {pool.submit(process_all, group, settings): i for i, group in enumerate(groups)}
        for future in as_completed(futures):
            yield from future.result()
            done.add(futures[future])
    except BrokenProcessPool:
        lost += [task for i, group in enumerate(groups) if i not in done for task in group]
    finally:
        pool.shutdown(cancel_futures=True)


def in_processes(tasks: list[Task], settings: Settings, jobs: int) -> Iterator[Row]:
    while tasks:
        lost: list[Task] = []
        yield from _pool(_groups(tasks, jobs), settings, min(jobs, len(tasks)), lost)
        # A worker died. The earliest unfinished tasks run one at a time, to find the cause.
        suspects, tasks = lost[: 16 * (jobs + 1)], lost[16 * (jobs + 1) :]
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
        raise InputError("--cluster needs Dask. Install ecgnn's `cluster` extra.") from error
    try:
        client = distributed.Client(address, timeout=15, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot reach a Dask scheduler at {address}: {error}") from error
    with client:
        groups = _groups(tasks, max(len(client.nthreads()), 1))
        pending = {
            client.submit(process_all, group, settings, pure=False): group for group in groups
        }
        finished = distributed.as_completed(list(pending), loop=client.loop)
        for future in finished:
            group = pending.pop(future)
            try:
                yield from future.result()
            except distributed.KilledWorker:
                if len(group) == 1:
                    yield failure(group[0], _DIED)
                    continue
                for task in group:
                    alone = client.submit(process_all, [task], settings, pure=False)
                    pending[alone] = [task]
                    finished.add(alone)
            except Exception as error:
                raise InputError(
                    f"The cluster failed ({error!r}). Run the command again to resume."
                ) from error
