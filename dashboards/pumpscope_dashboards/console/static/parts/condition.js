// How a pump has held up against its reference, over the year up to the period's end.
import { ofStation, url, usePoll } from "../api.js";
import { significant } from "../format.js";
import { DAY, dayText, fromWallTime, HOUR, iso, MINUTE } from "../time.js";
import { html, useMemo } from "../view.js";
import { axis, Chart, colour, inZone, Key, paint, timeAxis } from "./chart.js";
import { Icon } from "./marks.js";
import { Empty, Panel, Waiting } from "./panel.js";

const SHARES = { efficiency: "Efficiency", head: "Head", flow: "Flow", power: "Power" };
const LOOKS = [["line"], ["second", [5, 3]]];
const REFERENCES = { design: "the design curve", typical: "a typical curve", baseline: "the baseline period" };

function ConditionChart({ ageing: { steps, step }, keys, zone }) {
  const data = useMemo(() => [
    steps.map(({ day }) => fromWallTime(`${day}T00:00`, zone)),
    ...keys.map((key) => steps.map((one) => (one[key] == null ? null : one[key] * 100))),
  ], [steps]);
  const room = step === "day" ? DAY / 2 : 4 * DAY;
  const options = () => ({
    ...inZone(zone),
    padding: [6, 12, 0, 0],
    cursor: { show: false },
    scales: {
      x: { range: (plot) => [Math.min(plot.data[0][0], plot.data[0].at(-1) - 3 * DAY) - room, plot.data[0].at(-1) + room] },
      y: { range: (_, least, most) => [Math.min(least - 2, 90), Math.max(most + 2, 104)] },
    },
    axes: [timeAxis({ space: 56, incrs: [1, 2, 3, 5, 7, 15, 30, 60, 90, 180].map((days) => days * DAY) }), axis({ size: 40, space: 28 })],
    series: [{}, ...keys.map((_, place) => {
      const [stroke, dash] = [colour(LOOKS[place][0]), LOOKS[place][1]];
      return { stroke, dash, width: 1.6, spanGaps: true, points: { show: steps.length < 40, size: 5, fill: stroke } };
    })],
    hooks: { draw: [(plot) => paint(plot, (pen) => pen.line([[pen.left, pen.y(100)], [pen.right, pen.y(100)]], "faint"))] },
  });
  return html`<${Chart} label="Trend of condition" height=${170} options=${options} shape=${`${keys} ${step}`} data=${data} />`;
}

export function ConditionPanel({ plant: { id, period, layout, display }, pump }) {
  const end = Math.ceil(period.end / HOUR) * HOUR;
  const query = { pump, start: iso(Math.max(end - 365 * DAY, DAY)), end: iso(end) };
  const poll = usePoll(url(ofStation(id, "condition"), query), 10 * MINUTE, { keepOld: true });
  if (!poll.data) return html`<${Panel} title="Condition"><${Waiting} poll=${poll} /><//>`;
  const { condition, step, steps } = poll.data;
  if (!condition) {
    return html`<${Panel} title="Condition"><${Empty}>Unknown. It needs a curve or a baseline period, and a measured flow with
      head or power; or a sump of known size.<//><//>`;
  }
  const known = Object.keys(SHARES).filter((key) => condition[key] != null);
  // The year's mean would hide both a new fault and a repair, and a few minutes' running prove nothing.
  const latest = steps.findLast(({ hours }) => hours >= 1) ?? steps.at(-1);
  const keys = known.slice(0, LOOKS.length);
  return html`<${Panel} title="Condition" note="against ${REFERENCES[condition.reference]}"
      tools=${latest.degraded && html`<span class="flag"><${Icon} name="warning" />Degraded</span>`}>
    <dl class="totals">${known.map((key) => html`<div><dt>${SHARES[key]}</dt><dd>${display.text("share", latest[key])}</dd></div>`)}</dl>
    <p class="note">${step === "day" ? "On" : "In the week from"} ${dayText(latest.day)}, over ${significant(latest.hours)} h of running</p>
    <${ConditionChart} ageing=${poll.data} keys=${keys} zone=${layout.timezone} />
    <div class="keys">
      ${keys.map((key, place) => html`<${Key} look=${place ? "second dashed" : "line"}>${SHARES[key]}, %, by ${step}<//>`)}
    </div>
  <//>`;
}
