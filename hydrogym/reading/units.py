"""Units of prices and flows, as headers and users write them."""

import re
from typing import NamedTuple

from hydrogym.clock import DAY_S
from hydrogym.errors import InputError
from hydrogym.reading.request import SeriesKind, folded

_FOOT_M3 = 0.3048**3
_VOLUMES_M3 = {
    "m3": ("m3|m\\^3|cubic met(?:er|re)s?", 1.0),
    "l": ("l|\u043b|dm3|lit(?:er|re)s?", 1e-3),
    "hm3": ("hm3|hm\\^3|mm3|mcm|(?:mill?\\.?|mio\\.?|million|10\\^6) ?m3", 1e6),
    "ML": ("dam3|ml", 1e3),
    "GL": ("gl", 1e6),
    "ft3": ("ft3|ft\\^3|cubic f(?:ee|oo)t", _FOOT_M3),
    "acre-ft": ("ac(?:re)?[- ]f(?:ee|oo)?t|af", 43560 * _FOOT_M3),
}
_DURATIONS_S = {
    "s": ("s|\u0441|se[ck]|second|sekund", 1),
    "min": ("min|minute", 60),
    "h": ("h|hr|hour", 3600),
    "day": ("d|day|dag|døgn|dygn|tag|dia|jour", DAY_S),
    "week": ("week|wk|uke", 7 * DAY_S),
}
_GALLON_M3 = 3.785411784e-3
_SHORT_FLOWS = {
    "cfs": _FOOT_M3, "cusecs": _FOOT_M3, "kcfs": 1000 * _FOOT_M3, "cumecs": 1.0, "cumec": 1.0, "cms": 1.0, "lps": 1e-3,
    "mgd": 1e6 * _GALLON_M3 / DAY_S, "gpm": _GALLON_M3 / 60,
}  # fmt: skip
_ENERGIES_MWH = {"k": 1e-3, "m": 1.0, "g": 1e3}
_CODES = "eur usd gbp nok sek dkk chf pln czk huf ron bgn rsd mkd bam uah cad aud nzd brl jpy cny inr zar isk"
_CURRENCIES = {code: code.upper() for code in _CODES.split()}
_CURRENCIES |= {"€": "EUR", "euro": "EUR", "euros": "EUR", "£": "GBP", "$": "$", "kr": "kr", "zł": "PLN"}
_CENTS = {"c", "ct", "cts", "cent", "cents", "cent.", "¢", "øre", "ore", "p", "pence", "snt", "senti", "gr", "rp"}
_OTHER = re.compile(
    r"[(\[]([kmg]wh?|mvar|mm|cm|m|ft|feet|%|°c|hm3|mm3|m3|mm/\w+|(?:hm3|mm3|m3)/\w+)[)\]]|/s/km|/s km2| (hm3|mm3|mm)$"
)


class UnitOfMeasure(NamedTuple):
    kind: SeriesKind
    name: str
    factor: float | None = 1.0
    """To money/MWh or m³/s. None where the words leave it open."""
    currency: str | None = None


def find_unit(text: str) -> UnitOfMeasure | None:
    """The unit in a header such as `Price [EUR/MWh]`, `SpotPriceDKK` or `flow_m3_per_s`."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z][A-Za-z]{2})|(?<=[A-Z]{3})(?=per)|(?<=per)(?=[kM]Wh)|_", " ", text)
    words = folded(spaced.replace("GBp", "pence").replace("ls-1", "l/s"))
    words = re.sub(r" ?/ ?| per | pr\.? | pro | a (?=day)", "/", f" {words}")
    is_price = re.search("pri[cs]|pre[ci]|lb?mp", words) is not None
    if (other := _OTHER.search(words)) and not (is_price and "wh" in other[0]):
        return _flow(other[0]) or UnitOfMeasure("other", other[0].strip("()[] "), None)
    # On its own, a word such as Ron or Ore may be a river's name.
    is_money = is_price or re.search(r"wh|[$€£¢(\[]", words) or re.search("[A-Z]{3}|^[a-z]+$", text)
    if (
        (flow := _flow(words))
        and flow.factor
        and re.search(r"(?<![\d.])(1[ ,.]?000|10\^?3|thousands?( of)?) ?[a-z]", words)
    ):
        return UnitOfMeasure("flow", f"1000 {flow.name}", 1000 * flow.factor)
    return flow or (_price(words) if is_money else None)


def stated_unit(text: str, kind: SeriesKind | None, purpose: str) -> UnitOfMeasure:
    """A unit that the user typed. `per kWh` is enough here."""
    unit = find_unit(text)
    if unit and (per := re.fullmatch(r"(?:[A-Z]{3} ?)?(?:/|per )? ?([kKmMgG])[wW][hH]", text.strip())):
        unit = unit._replace(factor=1 / _ENERGIES_MWH[per[1].lower()])
    if unit is None or unit.factor is None or kind not in (None, unit.kind):
        prices, flows = "'EUR/MWh', 'EUR/kWh' or 'cents/kWh'", "'m3/s', 'cfs', 'l/s' or 'hm3/day'"
        choices = {"price": prices, "flow": flows, None: f"{prices}; or {flows}"}
        remedy = f"Give one such as {choices[kind]}." if kind in choices else "Remove it, and use `scale`."
        raise InputError(f"{text!r} is not a unit of {purpose}. {remedy}")
    return unit


def _flow(words: str) -> UnitOfMeasure | None:
    # Longer names come later, and hold the shorter ones.
    for volume, (volume_words, size_m3) in reversed(_VOLUMES_M3.items()):
        for duration, (duration_words, length_s) in _DURATIONS_S.items():
            between = "[/ .*·]?" if "m3" in volume else "[/ ]" if len(volume) > 1 or duration == "s" else "/"
            if re.search(rf"(?<![a-z0-9])(?:{volume_words}){between}(?:{duration_words})(?![a-z])", words):
                return UnitOfMeasure("flow", f"{volume}/{duration}", size_m3 / length_s)
    short = next((word for word in re.findall("[a-z]+", words) if word in _SHORT_FLOWS), None)
    return None if short is None else UnitOfMeasure("flow", short, _SHORT_FLOWS[short])


def _price(words: str) -> UnitOfMeasure | None:
    per = re.search(r"(?<![a-z])([kmg])w ?h(?:e|r|el)?(?![a-z])", words)
    tokens = re.findall(r"[€$£¢]|[^\W\d_]+", re.sub("(?<=euro)(?=cent)|(?<=eur)(?=ct|cent)", " ", words))
    before = re.findall(r"[€$£¢]|[^\W\d_]+", words[: per.start()])[-2:] if per else []
    currency = next((_CURRENCIES[token] for token in reversed(tokens) if token in _CURRENCIES), None)
    in_cents = any(token in _CENTS and (len(token) > 2 or token in [*before, "¢", "ct"]) for token in tokens)
    if per is None:
        if in_cents:
            return UnitOfMeasure("price", "cents", None, currency)
        return UnitOfMeasure("price", f"{currency}/MWh", 1.0, currency) if currency else None
    name = f"{'cents' if in_cents else currency or 'money'}/{per[1].upper().replace('K', 'k')}Wh"
    if not (currency or in_cents) and per[1] != "m":
        return UnitOfMeasure("price", name, None)
    if not (currency or in_cents or "/" in words[: per.start()]):
        return None  # an energy, or a price by its short name
    return UnitOfMeasure("price", name, (0.01 if in_cents else 1.0) / _ENERGIES_MWH[per[1]], currency)


def same_currency(found: str, wanted: str) -> bool:
    """False only where both are known and differ. `$` and `kr` each stand for several."""
    families = {"$": {"USD", "CAD", "AUD", "NZD", "BRL"}, "kr": {"NOK", "SEK", "DKK", "ISK"}}
    known = _CURRENCIES.get(wanted.lower())
    return known is None or bool(families.get(found, {found}) & families.get(known, {known}))
