"""From the files and folders that a user names to one named task per recording."""

import os
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path, PurePath

from ecgnn.basics.types import PathLike
from ecgnn.batch._work import Task
from ecgnn.errors import InputError
from ecgnn.io.readers.discover import describe_skipped, survey
from ecgnn.io.readers.dispatch import recordings_in, wfdb_header


@dataclass
class Inputs:
    """The recordings' files, the folder they have in common, and a sentence on skipped files."""

    files: list[str]
    root: PurePath | None
    skipped: str


def common_folder(folders: Sequence[PurePath]) -> PurePath | None:
    """The deepest folder that holds all of these. Folders on two drives have none."""
    for candidate in (folders[0], *folders[0].parents):
        if all(folder.is_relative_to(candidate) for folder in folders):
            return candidate
    return None


def relative_name(path: PurePath, root: PurePath | None) -> str:
    """A file's path below `root`, or with no root, below a folder named after its drive."""
    if root is not None:
        return "/".join(path.parts[len(root.parts) :])
    return "/".join([*re.findall(r"[^\\/:?]+", path.anchor), *path.parts[1:]])


def find_inputs(given: Sequence[PathLike], out_folder: Path | None) -> Inputs:
    """Search the folders among `given`, all but `out_folder`."""
    files: dict[str, None] = {}
    folders: dict[Path, None] = {}
    skipped: dict[str, dict[Path, None]] = {}
    for path in (Path(os.path.abspath(os.path.expanduser(one))) for one in given):
        if path.is_dir():
            found = survey(path, out_folder and out_folder.resolve())
            files |= dict.fromkeys(map(str, found.recordings))
            for kind, paths in found.skipped.items():
                skipped.setdefault(kind, {}).update(dict.fromkeys(paths))
        else:
            files[str(wfdb_header(path) or path)] = None
            path = path.parent
        folders[path] = None
    root = common_folder(list(folders)) if folders else None
    unread = {kind: [x for x in paths if str(x) not in files] for kind, paths in skipped.items()}
    sentence = describe_skipped({kind: paths for kind, paths in unread.items() if paths}, root)
    if not files:
        where = ", ".join(map(str, given)) or "the inputs, for there are none"
        raise InputError(f"No recordings were found in {where}. {sentence}".strip())
    return Inputs(list(files), root, sentence)


def _recordings(inputs: Inputs, only: int | None) -> Iterator[Task]:
    for path in inputs.files:
        name = relative_name(PurePath(path), inputs.root)
        members = dict(enumerate(recordings_in(path) or ()))
        if not members or (only is not None and only not in members):
            yield Task(name, path)  # reading it will say if the index is wrong
            continue
        for index in members if only is None else [only]:
            yield Task(f"{name}#{members[index]}", path, index)


def _split(task: Task) -> tuple[str, str, str]:
    """A task's name as its file's stem and extension, and its own name in a file of several."""
    file, member = task.name, ""
    if task.index is not None:
        file, _, member = task.name.rpartition("#")
    return *os.path.splitext(file), member


def named_tasks(inputs: Inputs, earlier: Mapping[str, str], only: int | None = None) -> list[Task]:
    """One task per recording, with names that differ even where a file system ignores case.

    `earlier` has the names that earlier runs gave, by source. Those recordings keep their names,
    and no other gets one of them. `only` is the one index to take from a file of several.
    """
    taken = {name.casefold() for name in earlier.values()}
    tasks = []
    for task in _recordings(inputs, only):
        name, copy = earlier.get(task.source), 1
        stem, extension, member = _split(task)
        if name is None or (member and not name.endswith(f"#{member}")):
            name = task.name
            while name.casefold() in taken:
                copy += 1
                name = f"{stem}-{copy}{extension}{'#' * bool(member)}{member}"
            taken.add(name.casefold())
        tasks.append(task if name == task.name else replace(task, name=name))
    return tasks


def with_outputs(tasks: list[Task], out: Path, earlier: Mapping[str, str]) -> list[Task]:
    """The tasks with their outputs' paths: the name less its extension, if that stays unique."""

    def short(task: Task) -> str:
        stem, _, member = _split(task)
        return f"{stem}-{member}" if member else stem

    names = {task.name.casefold() for task in tasks}
    others = [
        Task(name, source, 0 if re.search(r"#\d+$", source) else None)
        for source, name in earlier.items()
        if name.casefold() not in names
    ]
    names |= {task.name.casefold() for task in others}
    uses = Counter(short(task).casefold() for task in (*tasks, *others))
    placed = []
    for task in tasks:
        base = short(task)
        unique = uses[base.casefold()] == 1 and base.casefold() not in names
        placed.append(replace(task, base=os.path.join(out, base if unique else task.name)))
    return placed
