"""The day from which a workbook counts its dates. Excel for the Mac used to begin in 1904."""

import io
import re
import zipfile

import numpy as np

USUAL_EPOCH, MAC_EPOCH = np.datetime64("1899-12-30"), np.datetime64("1904-01-01")
_XLS_DATE_MODE = re.compile(rb"\x22\x00\x02\x00([\x00\x01])\x00")


def epoch_of(workbook: bytes) -> np.datetime64:
    """Cells with a date's format arrive as dates. Only bare numbers need this."""
    if not workbook.startswith(b"PK"):
        import xlrd

        try:
            is_mac = xlrd.open_workbook(file_contents=workbook, on_demand=True, logfile=io.StringIO()).datemode
        except Exception:  # the cells are already read, and this reader may be stricter
            is_mac = (found := _XLS_DATE_MODE.search(workbook)) and found[1] == b"\x01"
        return MAC_EPOCH if is_mac else USUAL_EPOCH
    archive = zipfile.ZipFile(io.BytesIO(workbook))
    for part in {"xl/workbook.xml", "content.xml"} & set(archive.namelist()):
        with archive.open(part) as stream:
            if re.search(rb"""date1904=["'](?:1|true)|null-date [^>]*date-value=["']1904-""", stream.read()):
                return MAC_EPOCH
    return USUAL_EPOCH
