"""Nastran's executive and case control: which sets of loads and supports make each subcase."""

import re
from dataclasses import dataclass, field

from pcbb_fem.formats.common.includes import DeckText
from pcbb_fem.formats.nastran.cards import Card
from pcbb_fem.formats.statics.stated import refusal

_COMMAND = re.compile(rb"([A-Z][A-Z0-9]*)\s*(\([^)]*\))?[\s=,]*(.*)")
_STATICS = {
    "SOL": (b"101", b"SESTATIC", b"1", b"24", b"STATICS", b"200", b"DESOPT"),
    "ANALYSIS": (b"STATIC", b"STATICS"),
}
_SELECTING = ("LOAD", "SPC", "MPC", "DESOBJ", "DESGLB", "DESSUB")
_REAL = re.compile(rb"\d+\.?\d*|\.\d+")
# Titles, output, and selections that a linear static solution ignores. Four letters of each will do.
_HARMLESS = """TITLE SUBTITLE LABEL ECHO ECHOON ECHOOFF LINE MAXLINES PAGE SET DISPLACEMENT VECTOR STRESS
    ELSTRESS STRAIN FORCE ELFORCE SPCFORCES MPCFORCES OLOAD GPFORCE GPSTRESS GPSTRAIN GPSDCON ELSDCON STRFIELD
    ESE ELSUM AUTOSPC WEIGHTCHECK GROUNDCHECK NLSTRESS BOUTPUT METHOD SEALL SMETHOD FORMAT SCREEN OUTPUT RIGID
    GPKE EQUILIBRIUM ELDATA ELSTRN EKE EDE MEFFMASS ECHOSORT MAXMIN NLLOAD VELOCITY ACCELERATION SVECTOR
    PRESSURE OFREQUENCY OTIME OMODES MONITOR POST SURFACE VOLUME SETS SEDR PLOTID DSAPRT
    """
_SHORTENED = {word[:end] for word in _HARMLESS.split() for end in range(min(len(word), 4), len(word) + 1)}


@dataclass
class Subcase:
    """A Nastran subcase: its name; by a command such as ``"LOAD"``, a set's number and the command's place.

    ``weight`` is that of its compliance in OptiStruct.
    """

    name: str
    sets: dict[str, tuple[int, str]] = field(default_factory=dict)
    weight: float = 1.0


def read_control(text: bytes, deck: DeckText) -> tuple[list[Subcase], list[Card]]:
    """The subcases and the ``PARAM`` cards in what precedes the bulk data."""
    subcases, parameters, continued = [Subcase("subcase 1")], [], False
    executive = bool(re.search(rb"\n\s*CEND\b", text))
    for number, line in enumerate(text.split(b"\n")):
        line = line.partition(b"$")[0].strip()
        if not (match := _COMMAND.fullmatch(line)) or continued:
            continued = line.endswith(b",") if line else continued
            continue
        name, option, value = match[1].decode(), match[2] or b"", match[3].strip()
        source, continued = f"{name} on {deck.place(number)}", line.endswith(b",") and name == "SET"
        if name in _STATICS:
            if value not in _STATICS[name]:
                raise refusal(source, "asks for another analysis than linear statics")
        elif name in ("ALTER", "MALTER", "COMPILE"):
            raise refusal(source)
        elif executive:
            executive = name != "CEND"
        elif name == "OUTPUT" and match[2]:  # the rest belongs to a plotter
            break
        elif name == "PARAM":
            parameters.append(Card(name, value.replace(b",", b" ").split(), source))
        elif name in ("SUBCASE", "SUBCAS", "SUBCA", "SUBC") and value.isdigit():
            subcases.append(Subcase(f"subcase {int(value)}", dict(subcases[0].sets)))
        elif name in _SELECTING and value.isdigit():
            subcases[-1].sets[name] = (
                int(value),
                source.replace(name, f"{name}(MAX)") if b"MAX" in option else source,
            )
        elif "TEMPERATURE".startswith(name) and len(name) >= 4 and value.isdigit():
            kind = "TEMP(INIT)" if b"INIT" in option else "TEMP(MATE)" if b"MAT" in option else "TEMP"
            subcases[-1].sets[kind] = (int(value), source)
        elif name == "WEIGHT" and _REAL.fullmatch(value):
            subcases[-1].weight = float(value)
        elif name == "SUPER" and value in (b"ALL", b"0"):  # superelements are refused in the bulk data
            continue
        elif name not in _SHORTENED:
            raise refusal(source)
    return subcases[1:] or subcases, parameters
