"""The HL7 aECG files that ecgnn wrote. ecgdatakit would lose their gaps and their leads' names."""

from xml.etree.ElementTree import Element

import numpy as np

from ecgnn.basics.clock import Start, stated_start
from ecgnn.basics.files import check_version
from ecgnn.errors import InputError
from ecgnn.io.readers._cart_xml import Lead
from ecgnn.io.readers.aecg_terms import AECG_FORMAT, NO_SIGNAL, OWN_TEXT

_SERIES = "{*}component/{*}series"


def _value(parent: Element, path: str) -> float:
    return float(next(parent.iterfind(path)).attrib["value"])


def own_aecg(root: Element) -> tuple[list[Lead], Start | None] | None:
    """The rhythm leads and the start, or None for any other document."""
    stated = OWN_TEXT.match(root.findtext("{*}text") or "")
    if not (stated and root.tag.endswith("AnnotatedECG")):
        return None
    check_version(int(stated["format"]), AECG_FORMAT, "This aECG")
    times, *sequences = root.findall(f"{_SERIES}/{{*}}component/{{*}}sequenceSet/*/{{*}}sequence")
    fs, leads = round(1 / _value(times, "*/{*}increment"), 6), []
    for sequence in sequences:
        digits = np.array((sequence.findtext("*/{*}digits") or "").split(), float)
        values = _value(sequence, "*/{*}origin") + _value(sequence, "*/{*}scale") * digits
        unit = "uV" if sequence.find("*/{*}scale[@unit='uV']") is not None else "counts"
        name = next(sequence.iterfind("{*}code")).attrib["displayName"]
        leads.append(Lead(name, unit, fs, values))
    if {len(lead.samples) for lead in leads} != {int(stated["samples"])}:
        raise InputError(f"A lead lacks some of its {stated['samples']} samples: it is corrupt.")
    by_name = {lead.name: lead.samples for lead in leads}
    for annotation in root.iterfind(f"{_SERIES}/{{*}}subjectOf/*/*/{{*}}annotation"):
        if annotation.find(f"{{*}}value[@code='{NO_SIGNAL}']") is not None:
            name = next(annotation.iterfind(".//{*}code[@displayName]")).attrib["displayName"]
            low, high = (_value(annotation, f".//{{*}}{end}") / 1000 for end in ("low", "high"))
            by_name[name][round(low * fs) : round(high * fs)] = np.nan
    dated = root.find("{*}effectiveTime/{*}low[@value]")
    return leads, stated_start(stated["time"] if dated is None else dated.get("value"))
