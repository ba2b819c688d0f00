"""The names of fields: the numbers, such as open, close and volume, quoted for one asset."""

import re

from riskgap.io.tables import without_accents

# All are written as `key` returns them. Of two prices, the earlier is preferred.
_ADJUSTED = str.split(
    "adjclose adjustedclose adjusted closeadj closeadjusted adjprice adjustedprice "
    "totreturnindexgrossdvds cierreajustado clotureajustee fechamentoajustado"
)
_CLOSE = str.split(
    "close closeprice priceclose closingprice closelast pxlast last lastprice settle price prc "
    "schluss schlusskurs zuletzt kurs cierre ultimo precio cloture dernier cours chiusura "
    "fechamento slot 收盘 收盘价 終値"
)
PRICE = _ADJUSTED + _CLOSE
RETURN = str.split("ret return returns totalreturn")
VOLUME = str.split("volume vol pxvolume adjvolume volumen umsatz stuck stucke volumi 成交量 出来高")
# The open, the high and the low of a period.
RANGE = str.split(
    "open high low pxopen pxhigh pxlow openprice highprice lowprice adjopen adjhigh adjlow "
    "eroffnung erster hoch tief apertura maximo minimo massimo ouverture haut bas plushaut plusbas "
    "abertura maxima minima hoog laag 开盘 最高 最低 始値 高値 安値"
)
KNOWN = {*PRICE, *RETURN, *VOLUME, *RANGE, *str.split("bid ask dividends stocksplits capitalgains")}


def key(name: str) -> str:
    """Return a name without case, accents or punctuation: "Adj. Close" gives "adjclose"."""
    return re.sub(r"[\W_]", "", without_accents(name).lower())
