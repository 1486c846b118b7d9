"""Units of prices and flows, as headers and users write them."""

import re
from typing import NamedTuple

from hydrogym.clock import DAY_S
from hydrogym.errors import InputError
from hydrogym.reading.request import SeriesKind, folded

_CUBIC_FOOT_M3 = 0.3048**3
_GALLON_M3 = 3.785411784e-3  # of the US

# A flow is a volume over a duration. Each has its name, a pattern of its spellings, and its size.
_VOLUMES_M3 = {
    "m3": ("m3|m\\^3|cubic met(?:er|re)s?", 1.0),
    "l": ("l|\u043b|dm3|lit(?:er|re)s?", 1e-3),
    "hm3": ("hm3|hm\\^3|mm3|mcm|(?:mill?\\.?|mio\\.?|million|10\\^6) ?m3", 1e6),
    "ML": ("dam3|ml", 1e3),
    "GL": ("gl", 1e6),
    "ft3": ("ft3|ft\\^3|cubic f(?:ee|oo)t", _CUBIC_FOOT_M3),
    "acre-ft": ("ac(?:re)?[- ]f(?:ee|oo)?t|af", 43560 * _CUBIC_FOOT_M3),
}
_DURATIONS_S = {
    "s": ("s|\u0441|se[ck]|second|sekund", 1),
    "min": ("min|minute", 60),
    "h": ("h|hr|hour", 3600),
    "day": ("d|day|dag|døgn|dygn|tag|dia|jour", DAY_S),
    "week": ("week|wk|uke", 7 * DAY_S),
}
_ABBREVIATED_FLOWS_M3S = {
    "cfs": _CUBIC_FOOT_M3,
    "cusecs": _CUBIC_FOOT_M3,
    "kcfs": 1000 * _CUBIC_FOOT_M3,
    "cumecs": 1.0,
    "cumec": 1.0,
    "cms": 1.0,
    "lps": 1e-3,
    "mgd": 1e6 * _GALLON_M3 / DAY_S,
    "gpm": _GALLON_M3 / 60,
}

_ENERGIES_MWH = {"k": 1e-3, "m": 1.0, "g": 1e3}  # by the prefix of Wh
_CODES = "eur usd gbp nok sek dkk chf pln czk huf ron bgn rsd mkd bam uah cad aud nzd brl jpy cny inr zar isk"
_CURRENCIES = {code: code.upper() for code in _CODES.split()}
_CURRENCIES |= {"€": "EUR", "euro": "EUR", "euros": "EUR", "£": "GBP", "$": "$", "kr": "kr", "zł": "PLN"}
_CURRENCY_FAMILIES = {"$": {"USD", "CAD", "AUD", "NZD", "BRL"}, "kr": {"NOK", "SEK", "DKK", "ISK"}}
_CENTS = {"c", "ct", "cts", "cent", "cents", "cent.", "¢", "øre", "ore", "p", "pence", "snt", "senti", "gr", "rp"}

_OTHER_UNIT = re.compile(
    r"[(\[]([kmg]wh?|mvar|mm|cm|m|ft|feet|%|°c|hm3|mm3|m3|mm/\w+|(?:hm3|mm3|m3)/\w+)[)\]]|/s/km|/s km2| (hm3|mm3|mm)$"
)
"""Of power, energy, level, volume or runoff. It also takes in flows such as (m3/s), which are told apart later."""
_WORD_JOINTS = r"(?<=[a-z]{2})(?=[A-Z][A-Za-z]{2})|(?<=[A-Z]{3})(?=per)|(?<=per)(?=[kM]Wh)|_"  # PriceDKK, EURperMWh
_PER = r" ?/ ?| per | pr\.? | pro | a (?=day)"
_THOUSANDS = r"(?<![\d.])(1[ ,.]?000|10\^?3|thousands?( of)?) ?[a-z]"
_ENERGY = r"(?<![a-z])([kmg])w ?h(?:e|r|el)?(?![a-z])"
_WORD_OR_SYMBOL = r"[€$£¢]|[^\W\d_]+"

_PRICE_EXAMPLES = "'EUR/MWh', 'EUR/kWh' or 'cents/kWh'"
_FLOW_EXAMPLES = "'m3/s', 'cfs', 'l/s' or 'hm3/day'"
_REMEDIES: dict[SeriesKind | None, str] = {
    "price": f"Give one such as {_PRICE_EXAMPLES}.",
    "flow": f"Give one such as {_FLOW_EXAMPLES}.",
    "other": "Remove it, and use `scale`.",
    None: f"Give one such as {_PRICE_EXAMPLES}; or {_FLOW_EXAMPLES}.",
}


class UnitOfMeasure(NamedTuple):
    """The unit of a column's values."""

    kind: SeriesKind
    name: str
    factor: float | None = 1.0
    """To money/MWh or m³/s. None where the words leave it open."""
    currency: str | None = None


def find_unit(text: str) -> UnitOfMeasure | None:
    """The unit in a header such as `Price [EUR/MWh]`, `SpotPriceDKK` or `flow_m3_per_s`."""
    words = _plain_words(text)
    names_a_price = re.search("pri[cs]|pre[ci]|lb?mp", words) is not None
    if other := _OTHER_UNIT.search(words):
        is_price_per_energy = names_a_price and "wh" in other[0]  # Price (MWh)
        if not is_price_per_energy:
            return _flow_unit(other[0]) or UnitOfMeasure("other", other[0].strip("()[] "), factor=None)

    if flow := _flow_unit(words):
        if flow.factor and re.search(_THOUSANDS, words):
            return UnitOfMeasure("flow", f"1000 {flow.name}", 1000 * flow.factor)
        return flow

    # On its own, a word such as Ron or Ore may be a river's name.
    has_sign_of_unit = re.search(r"wh|[$€£¢(\[]", words)
    is_written_as_code = re.search("[A-Z]{3}|^[a-z]+$", text)
    if names_a_price or has_sign_of_unit or is_written_as_code:
        return _price_unit(words)
    return None


def _plain_words(text: str) -> str:
    """The text in lower case, with its words set apart, and a slash for every way of writing "per"."""
    spaced = re.sub(_WORD_JOINTS, " ", text)
    words = folded(spaced.replace("GBp", "pence").replace("ls-1", "l/s"))
    return re.sub(_PER, "/", f" {words}")


def stated_unit(text: str, kind: SeriesKind | None, purpose: str) -> UnitOfMeasure:
    """A unit that the user typed, which must be of the `kind` if that is known. `per kWh` is enough here."""
    unit = find_unit(text)
    per_energy = re.fullmatch(r"(?:[A-Z]{3} ?)?(?:/|per )? ?([kKmMgG])[wW][hH]", text.strip())
    if unit and per_energy:
        unit = unit._replace(factor=1 / _ENERGIES_MWH[per_energy[1].lower()])
    if unit is None or unit.factor is None or kind not in (None, unit.kind):
        raise InputError(f"{text!r} is not a unit of {purpose}. {_REMEDIES[kind]}")
    return unit


def _flow_unit(words: str) -> UnitOfMeasure | None:
    # Longer names come later, and hold the shorter ones.
    for volume, (volume_words, size_m3) in reversed(_VOLUMES_M3.items()):
        for duration, (duration_words, length_s) in _DURATIONS_S.items():
            between = _between(volume, duration)
            if re.search(rf"(?<![a-z0-9])(?:{volume_words}){between}(?:{duration_words})(?![a-z])", words):
                return UnitOfMeasure("flow", f"{volume}/{duration}", size_m3 / length_s)
    for word in re.findall("[a-z]+", words):
        if word in _ABBREVIATED_FLOWS_M3S:
            return UnitOfMeasure("flow", word, _ABBREVIATED_FLOWS_M3S[word])
    return None


def _between(volume: str, duration: str) -> str:
    """What may stand between the two: `m3s` is plainly a flow, but `l d` may be anything."""
    if "m3" in volume:
        return "[/ .*·]?"
    if volume != "l" or duration == "s":
        return "[/ ]"
    return "/"


def _price_unit(words: str) -> UnitOfMeasure | None:
    energy = re.search(_ENERGY, words)
    before_energy = words[: energy.start()] if energy else ""
    tokens = re.findall(_WORD_OR_SYMBOL, re.sub("(?<=euro)(?=cent)|(?<=eur)(?=ct|cent)", " ", words))
    currency = next((_CURRENCIES[token] for token in reversed(tokens) if token in _CURRENCIES), None)
    in_cents = _is_in_cents(tokens, before_energy)
    if energy is None:
        if in_cents:
            return UnitOfMeasure("price", "cents", factor=None, currency=currency)
        if currency:
            return UnitOfMeasure("price", f"{currency}/MWh", factor=1.0, currency=currency)
        return None

    prefix = energy[1]
    energy_name = "kWh" if prefix == "k" else f"{prefix.upper()}Wh"
    if in_cents:
        return UnitOfMeasure("price", f"cents/{energy_name}", 0.01 / _ENERGIES_MWH[prefix], currency)
    if currency:
        return UnitOfMeasure("price", f"{currency}/{energy_name}", 1.0 / _ENERGIES_MWH[prefix], currency)
    if prefix != "m":
        return UnitOfMeasure("price", f"money/{energy_name}", factor=None)  # it may be in cents
    if "/" in before_energy:
        return UnitOfMeasure("price", "money/MWh", factor=1.0)
    return None  # an energy, or a price by its short name


def _is_in_cents(tokens: list[str], before_energy: str) -> bool:
    """A word as short as `c` or `p` means cents only just before the unit of energy."""
    allowed_short = [*re.findall(_WORD_OR_SYMBOL, before_energy)[-2:], "¢", "ct"]
    return any(token in _CENTS and (len(token) > 2 or token in allowed_short) for token in tokens)


def same_currency(found: str, wanted: str) -> bool:
    """Whether two currencies may be the same: false only where both are known and differ."""
    known = _CURRENCIES.get(wanted.lower())
    if known is None:
        return True
    found_family = _CURRENCY_FAMILIES.get(found, {found})
    wanted_family = _CURRENCY_FAMILIES.get(known, {known})
    return bool(found_family & wanted_family)
