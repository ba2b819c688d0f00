"""The names of fields: the numbers, such as open, close and volume, quoted for one asset."""

import re

from riskgap.io.tables import without_accents


def _words(text: str) -> list[str]:
    return text.split()


# All are written as `key` returns them. Of two prices, the earlier is preferred.
_ADJUSTED = _words(
    "adjclose adjustedclose adjusted closeadj closeadjusted adjprice adjustedprice "
    "totreturnindexgrossdvds cierreajustado clotureajustee fechamentoajustado"
)
_CLOSE = _words(
    "close closeprice priceclose closingprice closelast pxlast last lastprice settle price prc "
    "schluss schlusskurs zuletzt kurs cierre ultimo precio cloture dernier cours chiusura "
    "fechamento slot 收盘 收盘价 終値"
)
PRICE = _ADJUSTED + _CLOSE
RETURN = _words("ret return returns totalreturn")
VOLUME = _words("volume vol pxvolume adjvolume volumen umsatz stuck stucke volumi 成交量 出来高")
# The open, the high and the low of a period.
RANGE = _words(
    "open high low pxopen pxhigh pxlow openprice highprice lowprice adjopen adjhigh adjlow "
    "eroffnung erster hoch tief apertura maximo minimo massimo ouverture haut bas plushaut plusbas "
    "abertura maxima minima hoog laag 开盘 最高 最低 始値 高値 安値"
)
KNOWN = {*PRICE, *RETURN, *VOLUME, *RANGE, *_words("bid ask dividends stocksplits capitalgains")}


def key(name: str) -> str:
    """Return a name without case, accents or punctuation: "Adj. Close" gives "adjclose"."""
    return re.sub(r"[\W_]", "", without_accents(name).lower())
