"""Which format a file has, told from its content and not its extension."""

import re
from pathlib import Path

from ecgnn.errors import InputError
from ecgnn.io.readers import _hdf5
from ecgnn.io.readers._archives import check_unpacked_size, members_of
from ecgnn.io.readers._carts import MFER_MAGIC, is_binary_cart
from ecgnn.io.readers._devices import ATC_MAGIC, is_acq
from ecgnn.io.readers._dicom import is_dicom
from ecgnn.io.readers._edf import is_edf
from ecgnn.io.readers._lab_text import ACQKNOWLEDGE, LABCHART, LABSYSTEM, OPENSIGNALS
from ecgnn.io.readers._row_recordings import ROW_RECORDINGS, has_row_recordings
from ecgnn.io.text import decode

_HEAD_BYTES = 4096
_MAGIC = {
    b"\x93NUMPY": "NumPy", b"MATLAB": "MATLAB", b"PAR1": "Parquet", b"\x1f\x8b": "gzip",
    ATC_MAGIC: "AliveCor ATC", b"%PDF": "PDF", MFER_MAGIC: "MFER",
}  # fmt: skip
_JSON = re.compile(r'\s*(\[\s*)?\{\s*["}]')
_PICTURE = "which holds a picture of an ECG. Export the samples instead"
_OTHER_ARCHIVE = "an archive, but not zip or gzip. Unpack it first"
_BY_MNE = "which MNE reads. Give ecgnn.delineate what mne.io.read_raw returns, or export EDF"
_EXPORT = "which ecgnn does not read. Export it as EDF or CSV"
# Valid files that ecgnn does not read, and what to do about each.
_OTHER_MAGIC = {
    rb"\xd0\xcf\x11\xe0": "an old .xls workbook or Office file. Save it as xlsx or CSV",
    rb"\x89PNG|\xff\xd8\xff|GIF8|II\*\0|MM\0\*": f"an image, {_PICTURE}",
    rb"7z\xbc\xaf|Rar!|BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd": _OTHER_ARCHIVE,
    rb".{257}ustar": "a tar archive. Unpack it first",
    rb"\x80[\x02-\x05][\x95c\]}(]": "a Python pickle, which is not loaded. Save it as npz",
    rb"ARROW1": "an Arrow or Feather table. Save it as Parquet",
    rb"RIFF....WAVE|fLaC": f"a sound file, {_EXPORT}",
    rb"SQLite format 3": f"an SQLite database, {_EXPORT}",
    rb"GDF \d": f"GDF, {_EXPORT}",
    rb"XDF:": f"XDF, {_EXPORT}",
    rb"TDSm": f"LabVIEW TDMS, {_EXPORT}",
    rb"CFWB": "LabChart binary. Export it from LabChart as text",
    rb"(\xef\xbb\xbf)?Brain ?Vision Data": f"BrainVision, {_BY_MNE}",
}
_OTHER_EXTENSIONS = {
    ".adicht": "a LabChart document. Export it from LabChart as text",
    ".fif": f"FIF, {_BY_MNE}",
    ".smr": f"Spike2, {_EXPORT}",
    ".smrx": f"Spike2, {_EXPORT}",
    ".atr": "a WFDB annotation file, which has no samples. Name the record's .hea file",
}


def _zip_format(path: Path) -> str:
    names = members_of(path)
    if "mimetype" in names and "content.xml" in names:
        raise InputError("This is an OpenDocument file. Save it as xlsx or CSV.")
    if "xl/workbook.xml" in names or (names and all(name.endswith(".npy") for name in names)):
        check_unpacked_size(path)
        return "xlsx" if "xl/workbook.xml" in names else "NumPy"
    if "[Content_Types].xml" in names:
        raise InputError("This is an Office document, but not xlsx. Save it as xlsx or CSV.")
    return "zip"


def _text_format(text: str) -> str:
    if text.lstrip().startswith("<"):
        return "XML"
    if _JSON.match(text):
        return "FHIR"
    if OPENSIGNALS.match(text):
        return "OpenSignals"
    if LABSYSTEM.match(text):
        return "LabSystem Pro"
    if "Interval=" in text and LABCHART.search(text):
        return "LabChart"
    if "/sample" in text and ACQKNOWLEDGE.search(text):
        return "AcqKnowledge text"
    return ROW_RECORDINGS if has_row_recordings(text) else "a table"


def identify(path: Path) -> str:
    """The format's name. One that is known but not read raises `InputError` with the remedy."""
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    suffix = path.suffix.lower()
    if is_dicom(head):
        return "DICOM"
    if is_edf(head):
        return "EDF"
    if is_binary_cart(head):
        return "ISHNE or SCP-ECG"
    if any(head.startswith(_hdf5.MAGIC, start) for start in (0, 512, 1024, 2048)):
        return "HDF5"
    if head.startswith((b"PK\3\4", b"PK\5\6")):
        return _zip_format(path)
    for magic, name in _MAGIC.items():
        if head.startswith(magic):
            return name
    for pattern, what in _OTHER_MAGIC.items():
        if re.match(pattern, head, re.S):
            raise InputError(f"This is {what}.")
    text = decode(head)
    if "\0" not in text:
        return _text_format(text)
    if suffix in (".mwf", ".mfer"):
        return "MFER"  # whose preamble is optional
    if suffix == ".mat":
        return "MATLAB"  # version 4 has no magic
    if suffix == ".dat":
        raise InputError(f"Its WFDB header {path.stem}.hea is missing. Put it beside this file.")
    if suffix in _OTHER_EXTENSIONS:
        raise InputError(f"This is {_OTHER_EXTENSIONS[suffix]}.")
    return "AcqKnowledge" if is_acq(head) else "a table"
