"""Times written as text: numbers, ISO 8601, and dates as countries write them."""

import re
import unicodedata
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fatigue_udfs.errors import DataError
from fatigue_udfs.recordings.columns import DAY_NS

# How each month's name starts in the languages of western Europe, Poland and Turkey.
_MONTHS = (
    "jan|ene|gen|sty|oca|tammi", "fe[bv]|lut|sub|helmi", "ma?e?r|maalis", "a[pbv]r|kwi|nis|huhti",
    "ma[yijg]|mei|touko", "jun|juin|giu|cze|haz|kesa", "jul|juil|lug|lip|tem|heina",
    "aug|ago|aou|sie|agu|elo", "se[pt]|wrz|eyl|syys", "o[ckut]t|paz|eki|loka", "nov|lis|kas",
    "de[cz]|dic|gru|ara|joulu",
)  # fmt: skip
_ZONES = {"cet": "+01", "mez": "+01", "cest": "+02", "mesz": "+02", "eet": "+02", "eest": "+03"}
_ZONES |= {"jst": "+09", "est": "-05", "edt": "-04", "cdt": "-05", "mst": "-07", "mdt": "-06"}
_ZONES |= {"pst": "-08", "pdt": "-07"}
_WORD = r"\pL{3,10}"
_CLOCK = (
    r"(?P<hour>\d{1,4})MARK(?P<minute>\d\d?)(?:MARK(?P<second>\d\d?)"
    r"(?:[.,](?P<fraction>\d{1,9})\d*|:(?P<ticks>\d{1,9}))?)?\s*(?P<half>[ap]m)?"
)
_TIME = rf"^(?:(?P<days>\d{{1,4}})(?: days?,? |\.))?{_CLOCK.replace('MARK', ':')}$"
_DATE_TIME = (
    rf"^(?:\pL{{2,10}}\.?,?\s+)??(?P<a>\d{{1,4}}|{_WORD})\.??(?P<mark>[-./ ])\s?"
    rf"(?P<b>\d\d?|{_WORD})\.??[-./, ]\s?(?P<c>\d{{1,4}})\.?"
    rf"(?:(?:[t_, ]| at | @ | - )\s*{_CLOCK.replace('MARK', '[:.]')})?"
    r"\s*(?P<utc>z|utc|gmt)?\s?(?:(?P<sign>[-+])(?P<zone_hour>\d\d?):?(?P<zone_minute>\d\d)?)?$"
)
_RESPELLINGS = (
    (r"[\x{a0}\x{202f}]|  +", " "),
    (r"([ap])\. ?m\.", r"\1m"),
    (r"^(\d{4})[年년] ?(\d\d?)[月월] ?(\d\d?)[日일] ?", r"\1-\2-\3 "),
    (r"^(\d{4})(\d\d)(\d\d)[-t_ ]?(\d\d):?(\d\d):?(\d\d)", r"\1-\2-\3 \4:\5:\6"),
    (r"^(\d{4}-\d\d-\d\d)[-t_ ](\d\d)[-_]?(\d\d)[-_]?(\d\d)", r"\1 \2:\3:\4"),
    (r"^(?:\pL+ )?(\pL+ \d\d?) (\d\d?:[\d:.]+(?: [ap]m)?)( \S+)? (\d{4})$", r"\1 \4 \2\3"),
    (r"^(\d\d?):(\d\d[.,]\d+)$", r"0:\1:\2"),
    (r" de ", " "),
    (r"([-+]\d{4}) [-+a-z]\w+$", r"\1"),
    (r" \(.*\)$|\[.*\]$", ""),
)
"""Patterns and their replacements, which bring other spellings to the two forms above."""
_ISO_8601 = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(\.\d{1,9})?(?P<zone>Z|[-+]\d\d:\d\d)?")
_TO_TIMESTAMPS = [pc.CastOptions(pa.timestamp("ns", zone)) for zone in (None, "UTC")]


def is_compact_date(column: pa.Array) -> bool:
    """Whether a column of numbers holds times such as 20240314141500."""
    first = None if pa.types.is_temporal(column.type) else column[0].as_py()
    pattern = r"20[0-4]\d[01]\d[0-3]\d[0-2]\d[0-5]\d[0-5]\d(\.\d*)?"
    return isinstance(first, int | float | str) and bool(re.fullmatch(pattern, str(first)))


def month_number(name: str) -> int:
    """The number of a month, from 1, given its name in lower case; 0 if it is no month's."""
    plain = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
    return next((k for k, starts in enumerate(_MONTHS, 1) if re.match(starts, plain)), 0)


def _parts(texts: pa.Array) -> pa.StructArray:
    """The fields of each time, in the form that the first has. It is null where one has another."""
    texts = pc.utf8_lower(texts)
    pattern = _TIME if pc.match_substring_regex(texts[:1], _TIME)[0].as_py() else _DATE_TIME
    if not (parts := pc.extract_regex(texts, pattern)).null_count:
        return parts
    if pc.match_substring_regex(texts[:1], rf" ({'|'.join(_ZONES)})\b")[0].as_py():
        for name, offset in _ZONES.items():
            texts = pc.replace_substring_regex(texts, rf" {name}\b", f" {offset}")
    for spelling, plain in _RESPELLINGS:
        texts = pc.replace_substring_regex(texts, spelling, plain)
    texts = pc.utf8_trim_whitespace(texts)
    pattern = _TIME if pc.match_substring_regex(texts[:1], _TIME)[0].as_py() else _DATE_TIME
    return pc.extract_regex(texts, pattern)


def _whole(parts: pa.StructArray, name: str) -> np.ndarray:
    field = parts.field(name)
    return np.asarray(pc.if_else(pc.equal(field, ""), "0", field).cast(pa.int64()))


def _of_day_ns(parts: pa.StructArray) -> np.ndarray:
    hour, minute, second = (_whole(parts, name) for name in ("hour", "minute", "second"))
    half = parts.field("half").to_numpy(zero_copy_only=False)
    if max(minute.max(), second.max()) > 59 or hour[half != ""].max(initial=0) > 12:
        raise pa.ArrowInvalid("an hour, minute or second is too large")
    hour = np.where(half == "", hour, hour % 12 + 12 * (half == "pm"))
    fraction = pc.utf8_rpad(parts.field("fraction"), 9, "0").cast(pa.int64()).to_numpy()
    # After a colon comes a count, of milliseconds if it is not padded to one width.
    digits = np.asarray(pc.utf8_length(parts.field("ticks")))
    width = max(digits.max(), 3 * (digits.min() < digits.max()))
    fraction = fraction + _whole(parts, "ticks") * 10 ** (9 - int(width))
    return np.asarray((hour * 3600 + minute * 60 + second) * 10**9 + fraction)


def _is_word(field: pa.Array) -> bool:
    return bool(field[0].as_py().isalpha())


class DateParser:
    """Parses one column, batch after batch, in the order of day and month that it first shows."""

    def __init__(self, name: str, order: str | None) -> None:
        self._name, self._order = name, order

    def parse(self, texts: pa.Array, *, is_date: bool = False) -> pa.Array:
        """Numbers, durations, or timestamps, which are in UTC if the text gives a zone."""
        if texts.type == pa.string() and (iso := _ISO_8601.fullmatch(texts[0].as_py() or "")):
            with suppress(pa.ArrowInvalid):
                return pc.call_function("cast", [texts], _TO_TIMESTAMPS[bool(iso["zone"])])
        compact = is_compact_date(texts)
        if compact and pa.types.is_floating(texts.type):
            texts = pa.array(np.char.mod("%.2f", np.asarray(texts)))  # a float holds no more
        texts = pc.utf8_trim_whitespace(texts.cast(pa.string()))
        if is_date:
            texts = pc.replace_substring_regex(texts, r"^(20\d\d)(\d\d)(\d\d)$", r"\1-\2-\3")
        # Epoch nanoseconds have too many digits for a float, so whole numbers are tried first.
        kinds = (pa.int64(), pa.float64(), pa.timestamp("ns"), pa.timestamp("ns", "UTC"))
        is_iso = re.match(r"\d{4}-\d\d-", texts[0].as_py() or "")
        for kind in () if compact else kinds[2 if is_iso else 0 :]:
            with suppress(pa.ArrowInvalid):
                texts[:1].cast(kind)  # a cast of them all is slow to fail
                return texts.cast(kind)
        parts = _parts(texts)
        if parts.null_count:
            numeric = pc.match_substring_regex(texts, r"^[-+.\deE]+$")
            odd = pc.invert(numeric) if numeric[0].as_py() else parts.is_null()
            raise self._unreadable(f'"{texts[max(pc.index(odd, True).as_py(), 0)].as_py()[:60]}"')
        try:
            if parts.type.get_field_index("days") >= 0:
                days_ns = _whole(parts, "days") * DAY_NS
                return pa.array(days_ns + _of_day_ns(parts), pa.duration("ns"))
            return self._timestamps(parts, texts[0].as_py())
        except pa.ArrowInvalid as error:
            raise self._unreadable(f"a time that cannot be ({error})") from None

    def _unreadable(self, what: str) -> DataError:
        return DataError(
            f"{self._name} holds {what}: write every time in one form, as a number or such as "
            "2024-03-12T08:15:00Z, and check `clock.date_order`."
        )

    def _day_first(self, parts: pa.StructArray, example: str) -> bool:
        a, b = parts.field("a"), parts.field("b")
        if _is_word(a) or _is_word(b):
            return _is_word(b)
        if not self._order:
            first, second = _whole(parts, "a"), _whole(parts, "b")
            if first.max() > 12 or (parts.field("mark")[0].as_py() == "." and second.max() <= 12):
                self._order = "dmy"
            elif second.max() > 12:
                self._order = "mdy"
            elif (first != second).any():
                raise DataError(
                    f'{self._name} holds "{example}", in which the day or the month may come '
                    "first: set `clock.date_order` to dmy or mdy."
                )
        return self._order != "mdy"

    def _timestamps(self, parts: pa.StructArray, example: str) -> pa.Array:
        a, b, c = map(parts.field, "abc")
        if len(a[0].as_py()) == 4 and not _is_word(a):
            year, month, day = a, b, c
        else:
            day, month, year = (a, b, c) if self._day_first(parts, example) else (b, a, c)
        if _is_word(month):
            names = month.dictionary_encode()
            month = pa.array(map(month_number, names.dictionary.to_pylist()))
            month = month.cast(pa.string()).take(names.indices)
        short = pc.equal(pc.utf8_length(year), 2)
        year = pc.if_else(short, pc.binary_join_element_wise("20", year, ""), year)
        iso = pc.binary_join_element_wise(
            year, pc.utf8_lpad(month, 2, "0"), pc.utf8_lpad(day, 2, "0"), "-"
        )
        time_ns = iso.cast(pa.timestamp("ns")).view(pa.int64()).to_numpy() + _of_day_ns(parts)
        sign, utc = (parts.field(name).to_numpy(zero_copy_only=False) for name in ("sign", "utc"))
        zoned = (sign != "") | (utc != "")
        if zoned.any() != zoned.all():
            raise self._unreadable("times with a zone and without")
        offset_ns = (_whole(parts, "zone_hour") * 60 + _whole(parts, "zone_minute")) * 60 * 10**9
        time_ns -= np.where(sign == "-", -offset_ns, offset_ns)
        return pa.array(time_ns, pa.timestamp("ns", "UTC" if zoned[0] else None))
