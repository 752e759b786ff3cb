import pytest

from tests.support import faults

pytestmark = pytest.mark.servers


@pytest.mark.parametrize(("embedded", "kinds"), [(False, 5), (True, 4)], ids=["Mosquitto", "embedded"])
def test_after_each_kind_of_fault_the_store_holds_exactly_what_was_spooled(tmp_path, embedded, kinds):
    outcome = faults.run(tmp_path, embedded, values=20_000, faults=kinds, seed=1)
    assert len(outcome.faults) == kinds
    assert outcome.spooled >= 20_000
    assert (outcome.missing, outcome.extra, outcome.altered) == (0, 0, 0)
