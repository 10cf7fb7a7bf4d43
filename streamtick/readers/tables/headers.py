"""This module works out a column's role, unit and time zone from its name."""

import re
import unicodedata
from functools import lru_cache

_SYNONYMS = {
    # Within a role, the earlier name wins.
    "time": """transactiontime transacttime tradetime exchangetime exchangetimestamp exchtime
        exchts exchangets tsevent timestamp datetime ts time timem timemsc eventtime
        eventtimestamp executiontime exectime ticktime quotetime tradetimestamp siptimestamp
        epoch unix unixtime unixtimestamp epochtime dt t stamp dateandtime timeofday tod
        ratedatetime createdat executedat createtime tradedat seconds secs secondssincemidnight zeit
        zeitstempel uhrzeit heure horodatage hora tijd время 时间 時間 時刻 시간""",
    "received": """localtime localtimestamp localts tsrecv recvtime recvts receivetime
        receivedtime received receivedat receivetimestamp receipttimestamp arrivaltime tsinit
        capturetime""",
    "date": "date tradedate tradingdate tradingday datum fecha дата 日期 日付",
    "year": "year yyyy",
    "month": "month",
    "day": "day",
    "hour": "hour hours hh",
    "minute": "minute minutes min",
    "second": "second sec ss",
    "fraction": """ms msec millis milli millisec millisecond milliseconds us usec micros
        microsecond microseconds ns nsec nanos nanosecond nanoseconds timemnano updatemillisec""",
    "meridiem": "ampm meridiem",
    "zone": "timezone tz utcoffset",
    "symbol": """symbol ticker sym symroot instrument pair currencypair ccypair productid
        product ric security contract instrumentname instid securityid instrumentid isin stock
        tradingsymbol tickersymbol rawsymbol symbolname symbolid stockcode securitycode
        contractcode instrumentcode tscode cusip asset coin symbole тикер 代码""",
    "suffix": "symsuffix",
    "expiry": "expiry expiration expirydate expirationdate maturity contractmonth deliverymonth",
    "strike": "strike strikeprice",
    "right": "right putcall callput optiontype cpflag",
    "price": """price tradeprice tradepx px lastprice lastpx last lasttrade lasttradeprice
        lasttradedprice ltp tradedprice executionprice execprice dealprice fillprice trdprc prc
        p trade preis kurs prix cours precio prezzo preco koers prijs цена 价格 成交价 価格 가격""",
    "size": """size tradesize qty quantity tradeqty tradequantity lastsize lastqty tradevolume
        volumereal volume vol amount shares sz q menge stuck volumen quantite cantidad объем
        成交量""",
    "bid": "bid bidprice bidpx bidsprice pricebid ratebid bidrate bidprc bp geld geldkurs",
    "ask": """ask askprice askpx asksprice priceask rateask askrate askprc offer offerprice offerpx
        ofr ap brief briefkurs""",
    "bid_size": "bidsize bidsz bidsiz bidqty bidquantity bidvolume bidvol bidamount bidsamount bsize sizebid",
    "ask_size": """asksize asksz asksiz askqty askquantity askvolume askvol askamount asksamount
        asize sizeask offersize offerqty ofrsiz""",
    "kind": "type kind event eventtype ticktype recordtype msgtype",
    "exchange": "exchange ex exch venue publisherid",
    "venue": "",  # an exchange whose quotes are its own, which no name can say
    "condition": "salecondition trscond cond quotecondition qucond condition conditions specialconditions",
    "correction": "tradecorrectionindicator trcorr corr correction",
    "action": "action",
}
ROLES = tuple(_SYNONYMS)
_MEANINGS = {
    name: (role, rank) for role, names in _SYNONYMS.items() for rank, name in enumerate(names.split())
}
UNITS = {
    **dict.fromkeys(["s", "sec", "secs", "second", "seconds"], "s"),
    **dict.fromkeys(
        ["ms", "msc", "msec", "milli", "millis", "millisec", "millisecond", "milliseconds"], "ms"
    ),
    **dict.fromkeys(["us", "μs", "usec", "micros", "microsecond", "microseconds"], "us"),
    **dict.fromkeys(["ns", "nsec", "nano", "nanos", "nanosecond", "nanoseconds"], "ns"),
}
_ZONES = dict.fromkeys(["utc", "gmt"], "UTC") | dict.fromkeys(["et", "eastern", "ny"], "America/New_York")
_ZONE_ABBREVIATIONS = set("est edt ct cst cdt pt pst cet cest eet bst ist jst msk".split())  # noqa: SIM905
_UNCLEAR_ZONES = {"local", *_ZONE_ABBREVIATIONS}
_CURRENCIES = {"usd", "usdt", "eur", "gbp", "jpy", "chf"}
_PRICE_DECORATION = {*_CURRENCIES, "in", "best", "top", "level", "l", "0", "00", "1"}
_TIME_DECORATION = {"in", "iso", "8601", "unix", "epoch", "since", "after", "midnight", *UNITS, *_ZONES}
_TIME_DECORATION |= _ZONE_ABBREVIATIONS


def words_in(name: str) -> list[str]:
    """
    >>> words_in("<BidPrice1> (USD)")
    ['bid', 'price', '1', 'usd']
    """
    plain = unicodedata.normalize("NFKD", name[:200])
    plain = unicodedata.normalize("NFC", re.sub("[\u0300-\u036f]", "", plain))
    return re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", plain).lower())


def key_of(name: str) -> str:
    """A name without its case, spaces and punctuation."""
    return "".join(words_in(name))


@lru_cache(maxsize=4096)
def meaning_of(name: str) -> tuple[str, tuple[int, ...]] | None:
    """A column's role, and its rank among candidates for that role: the lowest is the surest."""
    bare = re.sub(r"\(.*?\)|\[\D.*?\]", "", name[:200]) or name
    readings = [bare]
    if qualified := re.fullmatch(r"(?:[A-Z0-9]+|data|hd|levels|tick|trade|quote)\.(.+)", bare):
        readings.append(qualified[1])
    for words in map(words_in, readings):
        if found := _MEANINGS.get("".join(words)):
            return found[0], (0, found[1])
        # Each kind of name has its own decoration: CT is a zone after "time", but a count after "bid".
        for decoration, is_for_times in ((_TIME_DECORATION, True), (_PRICE_DECORATION, False)):
            found = _MEANINGS.get("".join(word for word in words if word not in decoration))
            if found and (found[0] in ("time", "received", "date")) == is_for_times:
                return found[0], (1, found[1], "1" in words)  # level 0 is better than level 1
        if {"unix", "epoch", "utc", "gmt", "midnight"} & set(words) and set(words) <= _TIME_DECORATION:
            return "time", (2,)
    return None


def role_of(name: str) -> str | None:
    """
    >>> role_of("Best Bid Price (USD)"), role_of("timestamp_ms"), role_of("limit price")
    ('bid', 'time', None)
    """
    meaning = meaning_of(name)
    return meaning[0] if meaning else None


def unit_in(name: str) -> str | None:
    """The unit of time that a name states."""
    return next((UNITS[word] for word in words_in(name) if word in UNITS), None)


def zone_in(name: str) -> str | None:
    """The zone that a name clearly states."""
    if exact := re.search(r"(?:UTC|GMT) ?[-+][\d:]+|(?:Africa|America|Asia|Australia|Europe|US)/\w+", name):
        return exact[0]
    return next((_ZONES[word] for word in words_in(name) if word in _ZONES), None)


def says_local(name: str) -> bool:
    """Whether a name says that its times are not UTC, without settling what they are."""
    return bool(_UNCLEAR_ZONES & set(words_in(name)))
