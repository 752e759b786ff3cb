import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from pumpscope_dashboards.api.cache import AnswerCache


def test_viewers_of_one_key_share_one_answer_and_hold_up_no_other_key():
    cache, began, finish = AnswerCache(60, 4), threading.Event(), threading.Event()

    def slow():
        began.set()
        assert finish.wait(30)
        return "first"

    with ThreadPoolExecutor(2) as pool:
        first = pool.submit(cache.get, "a", slow)
        assert began.wait(30)
        second = pool.submit(cache.get, "a", lambda: "second")
        assert cache.get("b", lambda: "other") == "other"
        finish.set()
        assert (first.result(), second.result()) == ("first", "first")


def test_an_answer_begun_before_a_clearing_is_not_kept():
    cache = AnswerCache(60, 4)
    assert cache.get("a", lambda: cache.clear() or "stale") == "stale"
    assert cache.get("a", lambda: "fresh") == "fresh"


def test_neither_a_failure_nor_an_expired_answer_is_kept():
    cache = AnswerCache(0, 4)
    with pytest.raises(ZeroDivisionError):
        cache.get("a", lambda: 1 / 0)
    assert [cache.get("a", lambda: 1), cache.get("a", lambda: 2)] == [1, 2]
