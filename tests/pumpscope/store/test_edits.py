from itertools import permutations

import pytest

from pumpscope.errors import PumpscopeError
from pumpscope.store import StoreUnavailable, open_store
from pumpscope.store.maintenance.edits import EditLog
from tests.support.stored import ALWAYS, plain, series


def held(store):
    return plain(store.read("s", *ALWAYS)).get("x", {})


def imported(log, values):
    return log.write("s", iter([{"x": series(values)}]), "a.csv", "ana")


def test_an_undo_restores_what_was_overwritten_and_leaves_what_came_otherwise(store):
    store.write({"s": {"x": series({1: 1, 2: None, 3: 3, 5: 5, 7: 7})}})
    with EditLog(store) as log:
        number, effect = imported(log, {1: 10, 2: 20, 3: None, 4: 40, 5: 5, 6: 60, 8: 80})
        assert (effect.added, effect.changed) == (3, 2)
        store.write({"s": {"x": series({6: 6})}})
        after = held(store)
        plan = log.undo(log.get(number), dry_run=True)
        assert (plan.removed, plan.changed, plan.added, held(store)) == (2, 2, 0, after)
        assert log.undo(log.get(number)) == plan
        assert held(store) == {1: 1, 2: None, 3: 3, 5: 5, 6: 6, 7: 7}
        with pytest.raises(PumpscopeError, match="already been undone"):
            log.undo(log.get(number))
        assert imported(log, {1: 1, 3: None})[0] is None
        assert len(log.edits()) == 1


@pytest.mark.parametrize("order", list(permutations(range(3))))
def test_edits_undone_in_any_order_leave_what_the_others_alone_would(tmp_path, order):
    first, steps = {1: 1, 2: 2}, [{2: 20, 3: 30, 4: 40}, "delete 1 to 3", {3: 30, 4: 41, 5: 50}]
    with open_store(tmp_path) as store, EditLog(store) as log:
        store.write({"s": {"x": series(first)}})
        numbers = [imported(log, steps[0])[0], log.delete("s", 1, 4, None, "x", "ana"), imported(log, steps[2])[0]]
        for count, place in enumerate(order, 1):
            log.undo(log.get(numbers[place]))
            expected = first
            for at, step in enumerate(steps):
                if at not in order[:count]:
                    expected = {t: v for t, v in expected.items() if t > 3} if at == 1 else expected | step
            assert held(store) == expected


@pytest.mark.servers
def test_an_undo_that_influxdb_breaks_off_loses_no_other_reading(tmp_path, influx, bucket, monkeypatch):
    def down(lines):
        raise StoreUnavailable("down")

    with open_store(tmp_path, influx.url, bucket) as store, EditLog(store) as log:
        store.write({"s": {"x": series({2: 2})}})
        number, _ = imported(log, {1: 10, 3: 30})
        with monkeypatch.context() as patch, pytest.raises(StoreUnavailable):
            patch.setattr(store._server, "write", down)
            log.undo(log.get(number))
        log.undo(log.get(number))
        assert held(store) == {2: 2}
