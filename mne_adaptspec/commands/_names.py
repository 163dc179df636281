"""Read a channel's name: its electrodes, whether it is a depth contact, and what it measures."""

import functools
import re
import unicodedata
from collections import defaultdict

import mne

STANDARD = "colin27_1005"
_REFERENCE = re.compile(r"ref\d?|c?le|ler|re|ar|av[eg]?|car|g2|([am][12]){1,2}|\d*")
_COUNTERS = ("", "eeg", "ch", "chan", "channel")  # before a number that says nothing of place
_DENSE = 4  # midline sites of a 10-10 cap, at least; the 10-20 system has three

# Each pattern is one word of a name, without its number. The first type that fits is taken.
_SURE = {
    "eog": r"\w*eog\w*|(left|right|[lr])?eyes?[lr]?|augen?|oeil|yeux|ojos?",
    "ecg": r"\w*e[ck]g\w*",
    "emg": r"\w*emg\w*|[lrc]?chin[lrcz]?|(sub)?mental(is)?|menton|tibial(is)?|masseter"
    r"|diaphragm|intercostal|kinn|beine?|jambes?|piernas?|gamb[ae]",
    "resp": r"resp(iration|iratory)?|breath(ing)?|\w*flow|flusso|thorax|thoracic|torace|chest"
    r"|ribcage|\w*abdom\w*|addome|effort|nasal|oronasal|can+ula|th?erm(istore?|istance|ocouple|al|o)?"
    r"|belt|flattening|tracheal|atmung|fluss|bauch|brust|debit|flujo|torax|respiracion",
    "misc": r"s[ap]o2|osat|\w*co2|oxi?(stat|status|meter|metry)|oxygen|saturation|pleth\w*"
    r"|pulse(rate)?|heart(rate)?|(body)?posi[tz]ione?|bodypos|snor\w*|sound|phono|microphone"
    r"|\w*[cie]pap|bipap|press(ure)?|leak|tidal|gsr|temperature|light|battery|accel\w*|gyro\w*"
    r"|gravity|activity|bursts|suppr|dc|exg(?=\d)|erg"
    r"|capno\w*|plesmo|audio|volume|imp[ei]dance|elevation|axis|rate|counter|timestamp|photo|diode"
    r"|analog|interpolated|vns|schnarch\w*|(korper)?lage|puls|druck|akku|licht|herz\w*"
    r"|ronflement|pression|pouls|lumiere|ronquido|posicion|pulso|presion|russ(are|amento)",
    "stim": r"status|trigger|trig|trg|markers?|events?|photic",
}
# These are also the names of depth electrodes: HR1 may lie in the right hippocampus.
_DOUBTFUL = {
    "eog": r"[lr]oc(?! ?\d)|luc|rlc",
    "emg": r"(left|right|[lr])?(leg|arm)s?[lr]?|[lr]at|tib[lr]?|plm[lr]?|[ds]x",
    "resp": r"thor?|abdo?|air|naf|vth|vab|vtot|sum|rip|ptaf|[cn]?pres|pes",
    "misc": r"pos|body|d?hr|pr|rr|ibi|bpm|ppg|plet|ptt|ox|sat|stat|mic|eda|temp|acc[xyz]?|aux|off"
    r"|pwa|cq|din|sti",
}
# Whole names that are something else only beside scalp sites: sleep's eye leads, and spare inputs.
_BESIDE_SCALP = {"eog": r"e[12]", "misc": r"x\d+"}


def electrodes(name: str) -> tuple[str, ...]:
    """Reduce a name such as 'EEG Fp1-REF', 'Fc5.', 'C3A2' or 'F7-T3' to its electrodes."""
    first, *rest = _parts(name)
    return first, *(part for part in rest if not _REFERENCE.fullmatch(part))


def find_contacts(names: list[str]) -> list[str]:
    """Give the names that count along an electrode, as A1, A2, A3 do, and are no cap's rows."""
    numbers = defaultdict(set)
    for name in names:
        if (stem := _stem(name)) in _COUNTERS:
            continue
        for part in _parts(name):
            if re.fullmatch(rf"{re.escape(stem)}\d+", part):
                numbers[stem].add(int(part.removeprefix(stem)))
    runs = {stem: own for stem, own in numbers.items() if any({k + 1, k + 2} <= own for k in own)}
    midline = {part for name in names for part in _parts(name) if part[-1:] == "z"} & _sites()
    is_dense = len(midline) >= _DENSE
    shafts = set()
    for stem, own in runs.items():
        strange = sum(f"{stem}{k}" not in _sites() for k in own)
        if stem == "t" and {3, 7} <= own:  # the old name and the new name of one site
            strange += 1
        if strange >= (len(own) / 2 if is_dense else 1):
            shafts.add(stem)
    if not is_dense:  # F1, F2, F3 are then a cap's row only with a midline, and without a shaft
        shafts |= {
            stem
            for stem, own in runs.items()
            if {1, 2, 3} <= own and (shafts or (len(midline) < 2 and f"{stem}z" not in midline))
        }
    return [name for name in names if _stem(name) in shafts and _is_numbered(name)]


def find_unknown(names: list[str]) -> list[str]:
    """Give the names that are no site or contact and do not say EEG, if others are sites."""
    others = [name for name in names if electrodes(name)[0] not in _sites()]
    if len(others) == len(names):
        return []
    contacts = find_contacts(names)
    return [name for name in others if name not in contacts and "eeg" not in name.lower()]


def guess_types(names: list[str]) -> dict[str, str]:
    """Give the types of those channels whose names say that they are not EEG."""
    sure = {name: kind for name in names if (kind := _type_by_word(name, _SURE))}
    sure |= {name: "misc" for name in names if _parts(name)[0].startswith("$")}  # Nihon Kohden's
    rest = [name for name in names if name not in sure]
    doubtful = {name: kind for name in rest if (kind := _type_by_word(name, _DOUBTFUL))}
    spare = {
        name: kind
        for name in rest
        for kind, pattern in _BESIDE_SCALP.items()
        if re.fullmatch(pattern, electrodes(name)[0])
    }
    if find_contacts([name for name in rest if spare.get(name) != "misc"]):
        return sure | {name: kind for name, kind in doubtful.items() if not _is_numbered(name)}
    on_scalp = any(electrodes(name)[0] in _sites() for name in rest)
    return sure | doubtful | (spare if on_scalp else {})


def _type_by_word(name: str, patterns: dict[str, str]) -> str | None:
    if set(electrodes(name)) <= _sites():
        return None
    text = re.sub(r"[\W_]+", " ", _without_accents(name).replace(".", ""))
    spellings = text.lower(), re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).lower()  # 'LeftLeg'
    for kind, pattern in patterns.items():
        if any(re.search(rf"(?<![a-z])({pattern})(?![a-z])", each) for each in spellings):
            return kind
    return None


def _without_accents(name: str) -> str:
    letters = unicodedata.normalize("NFKD", name)
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def _parts(name: str) -> list[str]:
    name = re.sub(r"^(eeg|pol)[ _:(-]*(?=[a-z$])", "", name.strip().lower())
    name = re.sub(r"^([a-z']+)[ _-]*0*(?=\d)", r"\1", name)  # 'LA_01'
    name = re.sub(r"(?<=[\dz]) *(?=([am][12]|ref)\)?$)", "-", name)  # 'C3A2'
    return [re.sub(r"[ .+()]", "", part) for part in re.split(r"[-:_/]", name)]


def _stem(name: str) -> str:
    return _parts(name)[0].rstrip("0123456789")


def _is_numbered(name: str) -> bool:
    return _parts(name)[0] != _stem(name)


@functools.cache
def _sites() -> set[str]:
    """Give the 10-05 names, and those of the clinic's anterior temporal electrodes."""
    names = mne.channels.make_standard_montage(STANDARD).ch_names
    return {name.lower() for name in names} | {"t1", "t2"}
