import type { Dashboard, FieldConfig, GraphFieldConfig } from "@grafana/schema";
import type * as bargauge from "TYPES/raw/composable/bargauge/panelcfg/x/types.gen";
import type * as stat from "TYPES/raw/composable/stat/panelcfg/x/types.gen";
import type * as statetimeline from "TYPES/raw/composable/statetimeline/panelcfg/x/types.gen";
import type * as table from "TYPES/raw/composable/table/panelcfg/x/types.gen";
import type * as timeseries from "TYPES/raw/composable/timeseries/panelcfg/x/types.gen";
import type * as xychart from "TYPES/raw/composable/xychart/panelcfg/x/types.gen";

// JSON holds an enum's values, not its members.
type AsJson<T> = unknown extends T ? T : T extends string ? `${T}` : T extends object ? { [K in keyof T]: AsJson<T[K]> } : T;

// The schema leaves a link's form open.
type Standard = Omit<FieldConfig, "links"> & { links?: { title: string; url: string }[] };

interface Custom {
  timeseries: timeseries.FieldConfig;
  table: table.FieldConfig;
  xychart: xychart.FieldConfig;
  // The panel has "Disconnect values", though its schema does not list it.
  statetimeline: statetimeline.FieldConfig & Pick<GraphFieldConfig, "insertNulls">;
}
