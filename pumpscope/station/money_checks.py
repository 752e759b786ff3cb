"""Mistakes in the tariff and in the measures' settings."""

from collections.abc import Iterator, Sequence
from itertools import combinations

from pumpscope.errors import did_you_mean
from pumpscope.station.fields import Problem
from pumpscope.station.measures import MEASURE_KINDS, Verify
from pumpscope.station.model import Station
from pumpscope.station.tariff import DAYS_OF_THE_YEAR, Band


def check_tariff(station: Station) -> Iterator[Problem]:
    tariff = station.tariff
    for number, band in enumerate(tariff.bands, 1):
        given = band.model_fields_set & {"start", "end"}
        if len(given) == 1:
            missing = "to" if "start" in given else "from"
            yield Problem(f"tariff.bands[{number}].{missing}", "is missing; give both times, or neither for all day")
    for (first, one), (second, other) in combinations(enumerate(tariff.bands, 1), 2):
        if one.minutes() & other.minutes() and set(one.days) & set(other.days) and one.dates() & other.dates():
            yield Problem(f"tariff.bands[{second}]", f"overlaps band {first}; give each time of day one price")
    if tariff.bands and tariff.price is None and not _price_all_times(tariff.bands):
        yield Problem("tariff.price", "is missing, and the bands leave part of the day unpriced", ("tariff.bands",))
    if tariff.spot_surcharge and tariff.spot is None and "price" not in station.signals:
        yield Problem(
            "tariff.spot_surcharge",
            "has no spot price to be added to; give tariff.spot or a price signal",
            ("tariff.spot", "signals.price"),
        )


def _price_all_times(bands: Sequence[Band]) -> bool:
    dates = [band.dates() for band in bands]
    kinds_of_day = {
        tuple(band for band, season in zip(bands, dates, strict=True) if day in season and weekday in band.days)
        for day in DAYS_OF_THE_YEAR
        for weekday in range(7)
    }
    return all(len({minute for band in kind for minute in band.minutes()}) == 1440 for kind in kinds_of_day)


def check_measures(station: Station) -> Iterator[Problem]:
    measures = station.measures
    named = {
        f"{kind}.{key}": pumps for kind in MEASURE_KINDS for key, pumps in getattr(measures, kind).named_pumps().items()
    }
    for key, pumps in named.items():
        for pump in pumps:
            if pump not in station.pumps:
                yield Problem(f"measures.{key}", f'no pump "{pump}"{did_you_mean(pump, station.pumps)}', ("pumps",))
    shift, storage = measures.tariff_shift, station.source.storage
    for lower, upper in (("lowest_level", "highest_level"), ("least_flow", "most_flow")):
        low, high = getattr(shift, lower), getattr(shift, upper)
        if low is not None and high is not None and high <= low:
            yield Problem(f"measures.tariff_shift.{upper}", f"is not above {lower}")
    for key in ("lowest_level", "highest_level"):
        level = getattr(shift, key)
        if level is not None and storage and storage.level and not storage.level[0] <= level <= storage.level[-1]:
            yield Problem(f"measures.tariff_shift.{key}", f"{level:g} m lies outside the levels of source.storage")
    if measures.verify and (fault := verify_fault(measures.verify)):
        yield Problem(f"measures.verify.{fault[0]}", fault[1])


def verify_fault(verify: Verify) -> tuple[str, str] | None:
    """The key that is out of order, and how."""
    for key, day in verify:
        if day and not 1970 < day.year < 3000:
            return key, f"{day} is not a day on which readings were taken"
    for key in ("baseline_from", "baseline_to"):
        if getattr(verify, key) and getattr(verify, key) >= verify.changed:
            return key, "must lie before the day of the change"
    if verify.baseline_from and verify.baseline_to and verify.baseline_to < verify.baseline_from:
        return "baseline_to", "lies before the baseline's first day"
    return None
