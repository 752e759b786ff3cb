from zoneinfo import ZoneInfo

from pumpscope.readings import DAY, HOUR, MINUTE
from pumpscope_analytics.alarms.statistics import alarm_statistics
from tests.support.alarms import alarm
from tests.support.stations import START


def test_rate_floods_chatterers_and_stale_alarms():
    def burst(at, count):
        return [alarm(at + n * 50_000, at + HOUR, pump=f"F{n}") for n in range(count)]

    alarms = [
        alarm(START - DAY, pump="old"),
        *burst(START + HOUR, 12),
        *burst(START + 9 * HOUR, 10),
        *(
            alarm(START + DAY + n * 20 * MINUTE, START + DAY + n * 20 * MINUTE + MINUTE, priority="low")
            for n in range(4)
        ),
        alarm(START + HOUR, pump="hidden", suppressed_by="dry_run"),
    ]
    found = alarm_statistics(alarms, START, START + 2 * DAY, ZoneInfo("UTC"))
    assert (found.raised, found.suppressed, found.per_day, found.most_in_ten_minutes) == (26, 1, 13, 12)
    assert found.by_priority == {"critical": 0, "high": 22, "medium": 0, "low": 4}
    assert [(flood.start.hour, flood.alarms) for flood in found.floods] == [(1, 12)]
    assert [(one.pump, one.count) for one in found.chatterers] == [("P1", 4)]
    assert [(one.pump, one.hours) for one in found.stale] == [("old", 72)]
    assert found.most_frequent[0].pump == "P1"
