"""What the words in a header mean: time, its units, a count of rows, a stated sample time."""

import re
import unicodedata
from collections.abc import Iterable
from typing import NamedTuple


class Unit(NamedTuple):
    name: str
    seconds: float


class Period(NamedTuple):
    """A sample time that a file states. `source` completes "Sample time 0.1 s, …"."""

    seconds: float
    source: str
    is_assumed: bool = False
    is_doubtful: bool = False


_SECOND = r"(?:s|se[ck]s?|seconde?s?|sekunden?|segundos?|secondi)"
_SPELLINGS = {
    Unit("picoseconds", 1e-12): rf"(?:p|pico){_SECOND}",
    Unit("nanoseconds", 1e-9): rf"(?:n|nano){_SECOND}|nano|纳秒",
    Unit("microseconds", 1e-6): rf"(?:[uμ]|mi[ck]ro){_SECOND}|micro|мкс|微秒",
    Unit("milliseconds", 1e-3): rf"(?:m|mill?i){_SECOND}|milli|мс|毫秒|ミリ秒",
    Unit("seconds", 1.0): rf"{_SECOND}|с|сек|秒",
    Unit("minutes", 60.0): r"mins?|mn|minut[eoi][sn]?|minuti|мин|分钟?",
    Unit("hours", 3600.0): r"h|hrs?|hours?|stunden?|heures?|horas?|uur|ч|小时",
    Unit("days", 86400.0): r"d|days?|tage|jours?|d[ií]as",
    Unit("weeks", 604800.0): r"weeks?|wochen|semaines|semanas",
}
TIME_UNITS = {unit.name: unit for unit in _SPELLINGS}
_TIME = r"time|timestamps?|datetime|zeit|zeitstempel|uhrzeit|tiempo|tijd|czas|время|时间|時間|時刻|시간"
_TIME_HINT = r"times|timer|temps|tempo|tid|elapsed|epoch|unix|utc|clock|date|datum|stamp|tout|duration|\w+(?:time|zeit)"
_COUNTER = (
    r"index|idx|samples?|steps?|rows?|points?|count(?:er)?|iter(?:ation)?|seq(?:uence)?|frame|scan|record|number|nr|id"
)
_INTERVAL = (
    r"(?:sampl(?:e|ing)|scan|log(?:ging)?)[ _]?(?:interval|period|time)|[tx]?[ _]?(?:interval|inc|increment)"
    r"|time[ _]?(?:step|interval|increment)|delta[ _]?[tx]|hresolution|dt|ts"
)
_RATE = r"(?:sampl(?:e|ing)|scan|data)[ _]?(?:rate|freq(?:uency)?)|fs"
_SETTING = re.compile(rf"(?i)(?:({_INTERVAL})|{_RATE})(?:\s*[\[(]([^\])]*)[\])]|_([a-zμ]+))?")
_DECIMATION = re.compile(r"(?i)(?:decimat(?:e|ion)|(?:down|sub)[ _-]?sampl(?:e|ing))(?:[ _]?(?:factor|ratio|rate))?")
_VALUE = re.compile(
    r"(?i)(?:ch\d:)?\s*\+?([1-9]\d{0,2}(?:[ ']\d{3})+|\d+(?:[.,]\d*)?(?:e[+-]?\d+)?|\.\d+)\s*((?:[^\W\d]|/)[\w/]*)?"
)
TIME_UNIT_KEY = re.compile(r"(?i)(?:time|t|x)[ _]?units?")
PREFIXES = {"": 1.0, "n": 1e-9, "u": 1e-6, "µ": 1e-6, "μ": 1e-6, "m": 1e-3, "k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9}
_SYMBOL = (
    r"[kMmµμunch]?(?:s|secs?|min|h|Hz|V|A|W|K|[°º]?[CF]|deg ?[CF]?|°|rad|rpm|Pa|bar|psi|Nm?|m|g|[lL]|%)"
    r"|(?i:(?:milli|micro|kilo)?(?:second|volt|amp|ampere|watt|newton|met(?:er|re)|degree|ohm)s?|celsius|kelvin|percent)"
)
SYMBOL = rf"(?:{_SYMBOL})(?:\^?\d)?(?:[/*·](?:{_SYMBOL})(?:\^?\d)?)*"


def loose(name: str) -> str:
    """`name` without what people vary freely: letter case, spaces and underscores."""
    return re.sub(r"[\s_]+", "", unicodedata.normalize("NFKC", name).casefold())


def stem(name: str) -> str:
    """`name` without its unit."""
    return re.sub(r"[\[(].*", "", name).strip()


def words(name: str) -> list[str]:
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=^t)(?=[A-Z])", " ", unicodedata.normalize("NFKC", name[:200])).casefold()
    text = re.sub(r"(milli|micro|nano)[ _-](?=sec)", r"\1", text)
    text = re.sub(r"^(time(?:stamp)?)(?=[mun]s(?:ec)?$|sec|milli|micro)", r"\1 ", text)
    return re.findall(r"[^\W\d_]+", text)


def as_unit(text: str) -> Unit | None:
    """The unit of time that all of `text` spells, as in "usec", "[ms]" or "10 ms"."""
    text = unicodedata.normalize("NFKC", text).casefold().strip(" []().")
    text = re.sub(r"^(?:[?\ufffd]+|âμ|î1⁄4|æ)(?=s)", "μ", text)  # what another encoding makes of a µ
    text = re.sub(r"10(?:\^|\*\*|(?=−))[({]?([-−]?\d\d?)[)}]?", r"1e\1", text).replace("−", "-")
    text = re.sub(r" (?:since|from|after) .*", "", text)
    found = re.fullmatch(r"(?:in |[x×*] ?)?(?:(1/)?(\d*\.?\d+(?:e-?\d\d?)?) ?)?([^\W\d]+)", text)
    unit = found and next((unit for unit, form in _SPELLINGS.items() if re.fullmatch(form, found[3])), None)
    if not found or not unit or not float(found[2] or 1):
        return None
    factor = float(found[2] or 1) ** (-1 if found[1] else 1)
    return unit if factor == 1 else Unit(f"steps of {factor:g} {unit.name}", factor * unit.seconds)


def bracketed(name: str) -> str:
    found = re.search(r"[\[(]([^\[(]*)[\])]\s*$", name)
    return found[1] if found else ""


def unit_in(name: str) -> Unit | None:
    """The unit in the name of a time column."""
    if re.search(r"\d", bracketed(name)) and not as_unit(bracketed(name)):  # a factor may go with the unit in there
        name = stem(name)
    own = words(name)
    spelled = [word for word in own if word != "d" and (word != "day" or len(own) == 1)]  # as in "time of day"
    return next(filter(None, map(as_unit, [bracketed(name), name.rpartition("_")[2], *spelled[::-1]])), None)


def is_time_name(name: str) -> bool:
    """Whether `name` can be nothing but the time, as "Time (ms)" is."""
    own = [word for word in words(stem(name)) if word not in ("elapsed", "date", "stamp", "in")]
    rest = [word for word in own if not as_unit(word)]
    return bool(re.fullmatch(_TIME, " ".join(rest)) or re.fullmatch(r"sec(?:ond)?s?", " ".join(own)))


def hints_at_time(name: str) -> bool:
    """Whether `name` may be the time, as "Test_Time", "t" and "millis" may."""
    own = words(stem(name))
    if any(re.fullmatch(f"{_TIME}|{_TIME_HINT}", word) for word in own):
        return True
    if own[:1] == ["t"] or name.endswith(".t"):
        unit = bracketed(name)
        return name.endswith(".t") or (all(map(as_unit, own[1:])) and (not unit or bool(as_unit(unit))))
    return bool(as_unit(stem(name) or name) or (own[1:2] == ["since"] and as_unit(own[0])))


def is_counter_name(name: str) -> bool:
    return bool(re.fullmatch(r"(?i)no\.?|[ikn#]|unnamed: 0", name)) or any(
        re.fullmatch(_COUNTER, word) for word in words(name)
    )


def doubting_decimation(period: Period, settings: Iterable[tuple[str, str]]) -> Period:
    """Instruments differ in whether the rate that they state is from before their decimation or after it."""
    for key, value in settings:
        number = _VALUE.fullmatch(value.strip())
        if _DECIMATION.fullmatch(key.strip()) and number and float(re.sub("[ ']", "", number[1]).replace(",", ".")) > 1:
            doubt = f", although {key.strip()!r} may make it {number[1]} times as long"
            return period._replace(source=period.source + doubt, is_doubtful=True)
    return period


def stated_period(key: str, value: str, source: str) -> Period | None:
    """The sample time in a setting such as "Sample Interval" = "2 ms" or "Fs" = "1000"."""
    setting, number = _SETTING.fullmatch(key.strip()), _VALUE.fullmatch(value.strip())
    # A "sample time" of 12:30:05 is a time of day.
    if setting and re.search("(?i)interval|period", key) and re.fullmatch(r"\d\d?:\d\d:\d\d(?:\.\d+)?", value.strip()):
        seconds = sum(float(part) * scale for part, scale in zip(value.split(":"), (3600, 60, 1), strict=True))
        return Period(seconds, source) if seconds else None
    size = float(re.sub("[ ']", "", number[1]).replace(",", ".")) if number else 0.0
    if not setting or not number or not 0 < size < float("inf"):
        return None
    unit = number[2] or setting[2] or setting[3]
    if setting[1] or as_unit(unit or ""):  # loggers call an interval a rate, too
        scale = as_unit(unit or "s")
        is_assumed = not unit and "inc" not in key.lower()  # an oscilloscope's increment is always in seconds
        return scale and Period(size * scale.seconds, source, is_assumed)
    rate = re.fullmatch(r"([mkKMG]?)(?i:hz|sps|(?:1|sa?|samples?)?/(\w+))", unit or "Hz")
    per = rate and as_unit(rate[2] or "s")
    if not rate or not per:
        return None
    if re.fullmatch(r"[1-9]\d{0,2},\d{3}", number[1]):
        source += f", although the comma in {number[1]!r} may mark decimals"
        return Period(per.seconds / (1000 * size * PREFIXES[rate[1]]), source, is_doubtful=True)
    return Period(per.seconds / (size * PREFIXES[rate[1]]), source)
