// Each signal's last reading.
import { capital, kindOf, words } from "../format.js";
import { clockText, DAY, timeText } from "../time.js";
import { html } from "../view.js";
import { Icon } from "./marks.js";
import { Figure } from "./values.js";

export function SignalsPanel({ plant: { layout, live, display }, signals, open }) {
  const amiss = ({ key }) => live.signals[key]?.fault || (live.status !== "stale" && (live.signals[key]?.stale || !live.signals[key]?.time));
  const count = live.time ? signals.filter(amiss).length : 0;
  const when = (time) => (live.status === "live" && live.time - time < DAY / 2 ? clockText : timeText)(time, layout.timezone);
  const owner = (pump) => layout.pumps.find(({ id }) => id === pump)?.name ?? "Station";
  return html`<details class="panel signals" open=${open}>
    <summary><h2>Signals</h2><span class="note">${signals.length}</span>
      ${count > 0 && html`<span class="flag"><${Icon} name="warning" />${count} stale or at fault</span>`}</summary>
    <table>
      <thead><tr><th>Signal</th><th class="optional">Tag</th><th class="number">Value</th><th class="number">Read at</th></tr></thead>
      <tbody>${signals.map((signal) => {
        const { value, time, stale, fault } = live.signals[signal.key] ?? {};
        const remark = fault ? capital(words(fault)) : !time ? "Never read" : "Stale";
        return html`<tr key=${signal.key}>
          <th scope="row"><span class="note">${owner(signal.pump)}</span> ${signal.label}
            ${live.time && amiss(signal) && html` <span class="flag"><${Icon} name="warning" />${remark}</span>`}</th>
          <td class="optional"><code>${signal.tag}</code></td>
          <td class="number"><${Figure} display=${display} kind=${kindOf(signal)} value=${value} stale=${stale || Boolean(fault)} /></td>
          <td class="number note">${time && when(time)}</td>
        </tr>`;
      })}</tbody>
    </table>
  </details>`;
}
