"""The codes and signs that stand beside an amount of money."""

import unicodedata

# ISO 4217, with some that were withdrawn lately.
_CODES = """AED AFN ALL AMD ANG AOA ARS AUD AWG AZN BAM BBD BDT BGN BHD BIF BMD BND BOB BRL BSD BTN
BWP BYN BZD CAD CDF CHF CLF CLP CNY COP CRC CUP CVE CZK DJF DKK DOP DZD EGP ERN ETB EUR FJD FKP GBP
GEL GHS GIP GMD GNF GTQ GYD HKD HNL HRK HTG HUF IDR ILS INR IQD IRR ISK JMD JOD JPY KES KGS KHR KMF
KPW KRW KWD KYD KZT LAK LBP LKR LRD LSL LYD MAD MDL MGA MKD MMK MNT MOP MRU MUR MVR MWK MXN MYR MZN
NAD NGN NIO NOK NPR NZD OMR PAB PEN PGK PHP PKR PLN PYG QAR RON RSD RUB RWF SAR SBD SCR SDG SEK SGD
SHP SLE SLL SOS SRD SSP STN SVC SYP SZL THB TJS TMT TND TOP TRY TTD TWD TZS UAH UGX USD UYU UZS VED
VES VND VUV WST XAF XCD XCG XOF XPF YER ZAR ZMW ZWG ZWL"""
CODES = frozenset(_CODES.split())
IN_THOUSANDTHS = frozenset(("BHD", "IQD", "JOD", "KWD", "LYD", "OMR", "TND"))
_WORDS = {"all", "bam", "bob", "cup", "gel", "mad", "mop", "pen", "rub", "sos", "top", "try"}
# The codes that each sign may stand for.
_SIGNS = {
    "€": "EUR",
    "£": "GBP EGP FKP GIP SHP",
    "$": "USD CAD AUD NZD SGD HKD TWD MXN ARS CLP COP UYU BRL DOP JMD TTD BBD BSD BZD FJD XCD NAD",
    "¥": "JPY CNY",
    "円": "JPY",
    "元": "CNY TWD",
    "원": "KRW",
    "₩": "KRW",
    "₹": "INR",
    "₺": "TRY",
    "₪": "ILS",
    "₽": "RUB",
    "₴": "UAH",
    "₫": "VND",
    "฿": "THB",
    "₱": "PHP",
    "₦": "NGN",
    "kr": "SEK NOK DKK ISK",
    "zł": "PLN",
    "kč": "CZK",
    "rs": "INR PKR LKR NPR MUR",
    "rm": "MYR",
    "rp": "IDR",
    "Ft": "HUF",
    "TL": "TRY",
    "lei": "RON",
    "лв": "BGN",
    "руб": "RUB",
    "грн": "UAH",
}


def is_currency(unit: str, cell: str) -> bool:
    """`unit` is in small letters. What is also a word or a measure needs its capitals in `cell`."""
    word = unit.rstrip(".")
    if word.upper() in CODES:
        return word not in _WORDS or word.upper() in cell
    if not word.isalpha():
        return unicodedata.category(unit[-1]) == "Sc"
    return word in _SIGNS or any(word == sign.casefold() and sign in cell for sign in _SIGNS)


def codes_of(unit: str) -> set[str]:
    """The currencies that a unit may stand for."""
    word = unit.rstrip(".").casefold()
    if word.upper() in CODES:
        return {word.upper()}
    known = (codes for sign, codes in _SIGNS.items() if sign.casefold() in (word, word[-1:]))
    return set(next(known, "").split()) or set(CODES)
