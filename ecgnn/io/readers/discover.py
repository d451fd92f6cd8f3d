"""Which files in a folder are recordings, which belong to them, and which are skipped."""

import os
import re
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path, PurePath

from ecgnn.io.readers import _pdf_pages as pdf_pages
from ecgnn.io.readers._carts import MFER_MAGIC
from ecgnn.io.readers._dicom import is_dicom
from ecgnn.io.readers._pdf import is_letter
from ecgnn.io.text import decode

RECORDING_EXTENSIONS = frozenset({
    ".hea", ".edf", ".bdf", ".rec", ".dcm", ".dicom", ".xml", ".scp", ".ecg", ".ishne",
    ".csv", ".tsv", ".txt", ".xlsx", ".npy", ".npz", ".mat", ".dat", ".parquet", ".pq",
    ".h5", ".hdf5", ".hdf", ".acq", ".atc", ".zip", ".mwf", ".mfer",
})  # fmt: skip
_PAPERWORK = re.compile(
    r"(readme|licen[sc]e|(sha\d+|md5)sums|records|annotators|changes)(\.\w+)?|"
    r"thumbs\.db|desktop\.ini|dicomdir|dataset_description\.json|participants\.(tsv|json)|"
    r"sub-.*_(events|channels|scans|sessions|electrodes)\.(tsv|json)"
)
# The tables that ecgnn writes beside a result, and those that label a recording.
_COMPANION_TABLE = re.compile(
    r".*\.(waves|beats|episodes|windows|hours|nn|features|measurements|labels)"
    r"\.(csv|tsv|txt|xlsx|parquet)"
    r"|.*\.embedding\.npz"
)
# How summary.csv and the feature tables begin, also after a spreadsheet has saved them again.
_OWN_HEADER = re.compile(
    r'"?(file|name|record)"?[,;\t].*\b(error|heart_rate_bpm|qrs_ms|timepoint)\b'
)
_OWN_JSON = re.compile(r'"format"\s*:\s*"ecgnn')
_MEDIAN_ENDING = "_median.hea"
_ANNOTATOR = re.compile(
    r"\.(info|atr(_\w+)?|ann|cls|q\dc|qrs|i{1,3}|av[rlf]|v\d|(ml|ch|lead|ecg)\w*)"
)
_DOCUMENTS = (".png", ".jpg", ".jpeg", ".xls", ".doc", ".docx")
_HEAD_BYTES, _HEADER_BYTES = 4096, 1 << 24
_JSON_SEARCH_BYTES = 1 << 22
_KINDS_NAMED, _FILES_NAMED = 8, 50


@dataclass
class Survey:
    """What a folder holds.

    Parameters
    ----------
    recordings : list of Path
        Sorted. A WFDB record counts once, by its header.
    skipped : dict
        The files that are in no format of ecgnn's, by kind (``".pdf"``, ``"no extension"``).
        ecgnn's own outputs, hidden files and the files that belong to a recording are in neither.
    """

    recordings: list[Path] = field(default_factory=list)
    skipped: dict[str, list[Path]] = field(default_factory=dict)


def describe_skipped(skipped: dict[str, list[Path]], root: PurePath | None = None) -> str:
    """The skipped files' count by kind and their names below `root`, the rarest kinds first.

    Examples
    --------
    >>> describe_skipped({".pdf": [Path("a.pdf"), Path("b.pdf")], ".png": [Path("c.png")]})
    'Skipped 3 files that ecgnn does not read: 2 .pdf, 1 .png. By name: c.png, a.pdf, b.pdf.'
    """
    counts = sorted(((len(paths), kind) for kind, paths in skipped.items()), key=lambda c: -c[0])
    total = sum(count for count, _ in counts)
    kinds = [f"{count} {kind}" for count, kind in counts[:_KINDS_NAMED]]
    if rest := sum(count for count, _ in counts[_KINDS_NAMED:]):
        kinds.append(f"{rest} of other kinds")
    files = "file" if total == 1 else "files"
    named = [path for paths in sorted(skipped.values(), key=len) for path in paths][:_FILES_NAMED]
    names = ", ".join((path.relative_to(root) if root else path).as_posix() for path in named)
    more = f" and {total - len(named)} more" if total > len(named) else ""
    counted = f"Skipped {total} {files} that ecgnn does not read: {', '.join(kinds)}."
    return f"{counted} By name: {names}{more}." if total else ""


def parts_of(header: Path) -> set[str]:
    """The names of the signal files and segment headers in a WFDB header. Some may not exist."""
    return _parts(header.name, _file_head(header.parent, header.name, _HEADER_BYTES))


def _parts(header: str, content: bytes) -> set[str]:
    lines = [line.split(None, 1) for line in decode(content).split("\n")]
    names = {words[0] for words in [w for w in lines if w and w[0][0] != "#"][1:]}
    segments = {f"{name}.hea" for name in names if "." not in name}
    return {*names, *segments, f"{header[:-4]}.dat"} - {header}


def sidecars_of(path: Path) -> list[Path]:
    """The other files on which the reading of a recording depends. Some may not exist.

    They are a WFDB header's signal files, PhysioNet's ``.info``, or BIDS's ``.json``.
    """
    if path.suffix.lower() == ".hea":
        return [path.parent / name for name in sorted(parts_of(path))]
    if path.suffix.lower() == ".mat":
        return [path.with_suffix(".info")]
    return bids_sidecars(path)


def bids_sidecars(path: Path) -> list[Path]:
    """The JSON files that describe a BIDS table, from the most general to its own.

    By BIDS's inheritance principle, a sidecar in the same or a higher folder of the data set
    applies if each part of its name is in the table's name.
    """
    found = re.fullmatch(r"(.+)\.tsv(\.gz)?", path.name, re.I)
    if not found:
        return []
    parts = found[1].split("_")
    own = path.with_name(f"{found[1]}.json")
    if not parts[0].startswith("sub-"):
        return [own] if own.is_file() else []
    sidecars = []
    for folder in path.absolute().parents:
        named = folder.glob(f"*{parts[-1]}.json")
        fitting = [file for file in named if set(file.stem.split("_")) <= set(parts)]
        sidecars += sorted(fitting, key=lambda file: -len(file.name))
        inside = folder.name.startswith(("sub-", "ses-")) or folder.parent.name.startswith(
            ("sub-", "ses-")
        )
        if not inside:
            break
    return sidecars[::-1]


def _file_head(folder: Path, name: str, size: int) -> bytes:
    path = os.path.join(folder, name)
    try:
        if not os.path.isfile(path):  # a pipe would block
            return b""
        with open(path, "rb") as file:
            start = file.read(min(size, _HEAD_BYTES))
            return start + file.read(size - len(start)) if len(start) == _HEAD_BYTES else start
    except OSError:
        return b""


def _is_own_parquet(path: Path) -> bool:
    try:
        from pyarrow import parquet

        return path.is_file() and bool(_OWN_HEADER.match(",".join(parquet.read_schema(path).names)))
    except Exception:  # reading it as a recording will name the cause
        return False


def _has_magic(head: bytes) -> bool:
    """Whether a file with an unfamiliar name starts as a binary ECG format does."""
    edf = head.startswith((b"0       ", b"\xffBIOSEMI")) and b"\n" not in head and len(head) == 256
    return edf or is_dicom(head) or head.startswith((b"ISHNE1.0", b"ALIVE\0", MFER_MAGIC))


def _is_fhir_waveform(head: bytes) -> bool:
    """Or FHIR that is cut off, perhaps before its samples."""
    text = decode(head).rstrip()
    cut_off = len(head) < _JSON_SEARCH_BYTES and not text.endswith(("}", "]"))
    return '"valueSampledData"' in text or (cut_off and '"resourceType"' in text)


def _kind(
    name: str, head: Callable[[int], bytes], headers: Collection[str], stems: Collection[str]
) -> str | None:
    """As in `sort_files`, or None for a file that needs no mention.

    `headers` are the stems of the folder's WFDB headers, and `stems` those of all its recordings.
    """
    stem, extension = os.path.splitext(name)
    if is_hidden(name) or _PAPERWORK.fullmatch(name) or _COMPANION_TABLE.fullmatch(name):
        return None
    if name.endswith(_MEDIAN_ENDING):
        return None if name.removesuffix(_MEDIAN_ENDING) in stems else "median beats"
    if extension == ".csv" and _OWN_HEADER.match(decode(head(_HEAD_BYTES))):
        return None
    if extension in (".json", ".ndjson"):
        if _OWN_JSON.search(decode(head(200))):
            return None
        if _is_fhir_waveform(head(_JSON_SEARCH_BYTES)):
            return "recording"
        return None if stem in stems or name.endswith("physio.json") else extension
    if extension == ".html" and stem.removesuffix(".holter") in stems:
        return None  # its report
    if extension == ".gz":
        inner = os.path.splitext(stem)[1]
        if _PAPERWORK.fullmatch(stem) or _COMPANION_TABLE.fullmatch(stem):
            return None
        return (
            "recording" if inner in RECORDING_EXTENSIONS | {".json", ".pdf"} else inner + extension
        )
    if extension == ".pdf":  # the print of a recording that is here too, or a letter, is skipped
        return extension if stem in stems or is_letter(head(pdf_pages.MOST_BYTES)) else "recording"
    annotation = extension == ".ecg" and stem in headers  # as in PhysioNet's Fantasia
    if (extension in RECORDING_EXTENSIONS and not annotation) or _has_magic(head(256)):
        return "recording"
    belongs = stem in headers or (stem in stems and _ANNOTATOR.fullmatch(extension))
    if belongs and extension not in _DOCUMENTS:
        return None
    return extension if extension and not extension[1:].isdigit() else "without an extension"


def is_hidden(name: str) -> bool:
    """Whether users do not see a file or folder: a dot file, or what Office and macOS leave."""
    return name.startswith((".", "~$")) or name == "__MACOSX"


def sort_files(names: Collection[str], head: Callable[[str, int], bytes]) -> dict[str, str]:
    """``"recording"`` or the kind of a skipped file, for the names in one folder or archive.

    `head` gives so many of a named file's first bytes. Files that need no mention are left out.
    """
    header_names = [name for name in names if name.lower().endswith(".hea")]
    parts = {part for name in header_names for part in _parts(name, head(name, _HEADER_BYTES))}
    headers = {name[:-4].lower() for name in header_names}
    split = (os.path.splitext(name.lower().removesuffix(".gz")) for name in names)
    stems = {stem for stem, extension in split if extension in RECORDING_EXTENSIONS}
    stems |= {stem.removesuffix(".waves") for stem in stems}
    kinds = {
        name: _kind(name.lower(), partial(head, name), headers, stems)
        for name in sorted(set(names) - parts)
    }
    return {name: kind for name, kind in kinds.items() if kind}


def survey(folder: Path, skip: Path | None = None) -> Survey:
    """Sort the files below a folder, but for hidden subfolders and the resolved one to `skip`."""
    found = Survey()
    for parent, folders, names in os.walk(folder):
        here = Path(parent)
        folders[:] = sorted(f for f in folders if not is_hidden(f) and (here / f).resolve() != skip)
        for name, kind in sort_files(names, partial(_file_head, here)).items():
            if kind != "recording":
                found.skipped.setdefault(kind, []).append(here / name)
            elif not (name.endswith(".parquet") and _is_own_parquet(here / name)):
                found.recordings.append(here / name)
    found.recordings.sort()
    return found


def find_recordings(folder: Path, skip: Path | None = None) -> list[Path]:
    """The sorted recordings of `survey`. A WFDB record counts once, by its header."""
    return survey(folder, skip).recordings
