import numpy as np
import pandas as pd
import pytest
from pytest import approx

from pumpscope_service.notebook import PumpscopeError, audit
from tests.support.stations import signals, station

PLANT = station(timezone="Europe/Rome", pumps={"P1": {"signals": signals(power="kW", flow="m3/h")}})
TIMES = pd.date_range("2026-03-28", "2026-03-30", freq="h", inclusive="left", tz="Europe/Rome")
WIDE = pd.DataFrame({"power": 10.0, "flow": 50.0}, index=TIMES)


@pytest.mark.parametrize(
    "frame", [WIDE, WIDE.tz_localize(None), WIDE.rename_axis("time").reset_index().melt("time", var_name="tag")]
)
def test_a_frame_in_and_frames_out(frame):
    result = audit(PLANT, frame)
    assert result.pumps.loc["P1", ["energy_kwh", "volume_m3"]].tolist() == approx([470, 2350])
    assert result.spells("P1")["energy_kwh"].resample("D").sum().tolist() == approx([240, 230])
    assert result.ledger["*"].sum() == approx(470)
    assert np.isnan(result.ledger.loc["throttling", "P1"]) and np.isnan(result.pumps.loc["P1", "head_m"])
    assert result.alarms.empty and "kind" in result.alarms and "kwh" in result.savings


def test_bad_input_is_named():
    with pytest.raises(PumpscopeError, match='no column "flow"'):
        audit(PLANT, WIDE[["power"]])
    with pytest.raises(PumpscopeError, match="the pumps are P1"):
        audit(PLANT, WIDE).spells("P9")
