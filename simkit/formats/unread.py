"""Formats of the field that are recognised but not read, so that a refusal can name them."""

import re
from typing import NoReturn

from simkit.core.errors import InputError
from simkit.core.text import Source
from simkit.formats import catalogue
from simkit.formats.ccsds import parsing
from simkit.formats.options import ReadOptions

_EXPORT = "Export the orbit as an OEM"
_NO_ORBIT = "It holds no orbit and no tracking data"
_SPICE = {
    b"DAF/CK": f"a SPICE attitude kernel (CK). {_NO_ORBIT}",
    b"DAF/PCK": f"a SPICE orientation kernel (PCK). {_NO_ORBIT}",
    b"DAS/": f"a SPICE shape or events kernel. {_NO_ORBIT}",
    b"DAFETF": "a SPICE transfer file. Make a binary SPK of it with NAIF's tobin",
    b"KPL/": "a SPICE text kernel. Name the SPK itself",
}
_CCSDS = {
    "OCM": f"Orbit Comprehensive Message (OCM). {_EXPORT}",
    "CDM": f"Conjunction Data Message (CDM). {_EXPORT} or an OPM",
    "RDM": f"Re-entry Data Message (RDM). {_EXPORT} or an OPM",
    **{kind: f"attitude message ({kind}). {_NO_ORBIT}" for kind in ("AEM", "APM", "ACM")},
}
_TEXTS = {
    **{
        rf"(?m)^[ \t]*CCSDS_{kind}_VERS *=|id=.CCSDS_{kind}_VERS": f"a CCSDS {what}"
        for kind, what in _CCSDS.items()
    },
    r"\A.{40,62}RINEX VERSION */ *TYPE|\A.{40,62}CRINEX VERS": "a RINEX file. Use the SP3 orbit, or the "
    "receiver's fixes as a table",
    r"\A.{40,62}ANTEX VERSION": f"an ANTEX file of antenna models. {_NO_ORBIT}",
    r"\A%=SNX ": f"a SINEX file of station solutions. {_NO_ORBIT}",
    r"\A%=ORBEX": "an ORBEX file. Use the SP3 orbit",
    r"(?im)^H1 +CRD +\d": "an ILRS file of laser ranges (CRD). Give the ranges as a table or a TDM",
    r"(?i)\A\s*\*+ *Week +\d+ almanac for": "a YUMA almanac of GPS. Use an SP3 orbit or a TLE",
    r"(?m)^GIIRV": f"an acquisition message (IIRV). {_EXPORT} or an OPM",
    r"<Earth_(?:Explorer|Observation)_File": f"an ESA Earth Explorer file (EOF). {_EXPORT}, or use the SP3",
    r"\A\s*FreeFlyer.{0,40}Ephemeris": f"a FreeFlyer ephemeris. {_EXPORT} or an STK ephemeris",
    r"<ades\b|\A# *version *= *20\d\d\s+# *observatory": "astrometry in ADES. Give it as a table",
    r"\ASIMPLE  = +T": "a FITS file. Give the measurements as a table",
}


def _what(source: Source) -> str:
    for signature, what in _SPICE.items():
        if source.data.startswith(signature):
            return what
    return next((what for pattern, what in _TEXTS.items() if re.search(pattern, source.head[:4096])), "")


def recognises(source: Source) -> bool:
    """Whether the file is in a format that we know of and do not read."""
    return bool(_what(source))


def refuse(source: Source, options: ReadOptions) -> NoReturn:
    """Name the format, and say what to bring instead."""
    kind, _, remedy = _what(source).partition(". ")
    raise InputError(f"{source.name} is {kind}, which is not read. {remedy}.")


def refuse_other_content(source: Source) -> None:
    """Refuse, by name, a file that is read but holds no states."""
    if parsing.kind(source) == "TDM":
        raise InputError(f"{source.name} is a TDM, which holds observations, not states. Fit an orbit to it.")
    if catalogue.recognises(source):
        raise InputError(
            f"{source.name} holds element sets (TLE or OMM), not states. Give it as `tle` in [orbit]."
        )
