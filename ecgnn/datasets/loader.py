"""From numbered batches to a torch loader, in as many processes as the machine has room for."""

import multiprocessing
import os
from collections.abc import Callable
from typing import Any, ClassVar
from weakref import WeakValueDictionary

import numpy as np
import torch
from threadpoolctl import threadpool_limits
from torch.utils.data import DataLoader, Dataset, Sampler, get_worker_info

from ecgnn.basics.types import Array

Batch = dict[str, Array]
FILLER = -1  # the number of a batch that evens out the devices' shares and carries no weight
_MOST_WORKERS = 8  # for one device
_BATCHES_AHEAD = 4  # for each worker
_SHELVES = _BATCHES_AHEAD + 2  # so that no worker comes back to a batch that is still waiting
Place = tuple[tuple[int, ...], str, int]  # an array's shape, type and first byte


def usable_cores() -> int:
    """The cores that this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def idle_cores() -> int:
    """The usable cores that nothing has kept busy in the last minute, where the system says."""
    busy = round(os.getloadavg()[0]) if hasattr(os, "getloadavg") else 0
    return max(min(usable_cores(), (os.cpu_count() or 1) - busy), 0)


def default_workers(on_gpu: bool, devices: int = 1) -> int:
    """Loader processes for each of a machine's `devices`, leaving each a core for its model."""
    if multiprocessing.current_process().daemon:  # which may not have children
        return 0
    spare = max(usable_cores() // devices - 1, 0)
    if on_gpu:
        return min(spare, _MOST_WORKERS)
    # A CPU takes far longer over a step than over a batch. One worker keeps up, and is worth
    # having only where it starts at once.
    method = multiprocessing.get_start_method(allow_none=True)
    return min(spare, 1) if (method or multiprocessing.get_all_start_methods()[0]) == "fork" else 0


def _tensors(batch: Batch) -> dict[str, torch.Tensor]:
    return {name: torch.from_numpy(np.ascontiguousarray(x)) for name, x in batch.items()}


class _Shelves:
    """Shared memory in which workers leave their batches, each on its own shelves in turn.

    Handing over a batch of the context network then costs half the CPU time that it does
    through a pipe, and an eighth of that with torch's piece of shared memory for each tensor.
    """

    # In the training process, by key. Weak, so that the memory goes with its loader.
    in_use: ClassVar[WeakValueDictionary[int, "_Shelves"]] = WeakValueDictionary()

    def __init__(self, workers: int, example: Batch) -> None:
        self._size = 2 * sum(x.nbytes for x in example.values())  # batches vary in size
        self._memory = multiprocessing.RawArray("B", workers * _SHELVES * self._size)
        self._key, self._turn = id(self), 0
        self.in_use[self._key] = self

    def _view(self, place: Place) -> Array:
        shape, dtype, start = place
        return np.ndarray(shape, dtype, self._memory, start)

    def put(self, batch: Batch) -> "_Message":
        """In a worker: store a batch, and return the message that fetches it."""
        worker = get_worker_info()
        assert worker is not None
        if sum(x.nbytes for x in batch.values()) > self._size:
            return _Message(_tensors, batch)
        self._turn = (self._turn + 1) % _SHELVES
        start, places = (worker.id * _SHELVES + self._turn) * self._size, {}
        for name, values in batch.items():
            places[name] = values.shape, values.dtype.str, start
            self._view(places[name])[...] = values
            start += values.nbytes
        return _Message(self._take, self._key, places)

    @classmethod
    def _take(cls, key: int, places: dict[str, Place]) -> dict[str, torch.Tensor]:
        shelves = cls.in_use[key]
        return _tensors({name: shelves._view(place).copy() for name, place in places.items()})


class _Message:
    """Leaves a worker as a call, and arrives in the training process as that call's result."""

    def __init__(self, function: Callable[..., Any], *arguments: Any) -> None:
        self._call = function, arguments

    def __reduce__(self) -> tuple[Any, ...]:
        return self._call


class _Batches(Dataset[Batch]):
    def __init__(self, make: Callable[[int], Batch]) -> None:
        self.make = make

    def __getitem__(self, number: int) -> Batch:
        if number != FILLER:
            return self.make(number)
        batch = self.make(0)
        return batch | {"weight": np.zeros_like(batch["weight"])}


def _start_worker(number: int) -> None:
    threadpool_limits(1)


class _Loader(DataLoader[Any]):
    def set_epoch(self, epoch: int) -> None:
        self.sampler.set_epoch(epoch)  # type: ignore[attr-defined]

    def __iter__(self) -> Any:
        # torch's loader takes a seed from the generator that dropout uses: each epoch without
        # workers, but only once with lasting ones. This one always takes one each epoch, so that
        # the number of workers does not change a run.
        torch.empty((), dtype=torch.int64).random_()
        return super().__iter__()


def batch_loader(
    make: Callable[[int], Batch], numbers: Sampler[int], workers: int = 0, pin: bool = False
) -> DataLoader[Any]:
    """A loader of ``make(number)`` for each of `numbers`. With `workers`, `make` must pickle."""
    return _Loader(
        _Batches(make),
        batch_size=None,
        sampler=numbers,
        num_workers=workers,
        collate_fn=_Shelves(workers, make(0)).put if workers else _tensors,  # type: ignore[arg-type]
        pin_memory=pin,
        worker_init_fn=_start_worker,
        generator=torch.Generator(),
        prefetch_factor=_BATCHES_AHEAD if workers else None,
        persistent_workers=workers > 0,
    )
