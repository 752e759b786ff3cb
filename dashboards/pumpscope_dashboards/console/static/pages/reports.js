// The reports that are kept, and making another.
import { ask, glossary, may, ofStation, url, useAction, useLive, usePoll } from "../api.js";
import { fileSize } from "../format.js";
import { Icon } from "../parts/marks.js";
import { Empty, Field, PageHead, Panel, StationSelect, submitting, Trouble, Waiting } from "../parts/panel.js";
import { TaskRow } from "../parts/task.js";
import { amend, route } from "../route.js";
import { addDays, dayOf, dayText, monthText, timeText } from "../time.js";
import { html, useState } from "../view.js";

const daysText = (first, last) => (first === last ? dayText(first) : `${dayText(first)} – ${dayText(last)}`);

function OrderForm({ layout, onOrdered }) {
  const [first, last] = [layout.first, layout.last].map((time) => dayOf(time, layout.timezone));
  const since = (day) => (day > first ? day : first);
  const monthEnd = addDays(`${last.slice(0, 8)}01`, -1);
  const presets = [
    ["Last 7 days", since(addDays(last, -6)), last],
    ["Last 30 days", since(addDays(last, -29)), last],
    ...(monthEnd >= first ? [[monthText(monthEnd), `${monthEnd.slice(0, 8)}01`, monthEnd]] : []),
    ["All", first, last],
  ];
  const [days, setDays] = useState(presets[1].slice(1));
  const action = useAction();
  const order = (body) => action.run(async () => onOrdered(await ask(url(ofStation(layout.id, "reports")), { method: "POST", body })));
  const input = (name, place) => html`<input type="date" name=${name} required value=${days[place]}
    onInput=${(event) => setDays(days.with(place, event.target.value))} />`;
  return html`<form class="fields" onSubmit=${submitting(order)}>
      <${Field} label="First day">${input("first_day", 0)}<//>
      <${Field} label="Last day">${input("last_day", 1)}<//>
      <div class="segments">${presets.map(([label, ...chosen]) => html`<button type="button" onClick=${() => setDays(chosen)}>${label}</button>`)}</div>
      <button class="primary" disabled=${action.busy}>Make the report</button>
    </form>
    <p class="note">There are readings for ${daysText(first, last)}.</p>
    <${Trouble} error=${action.error} />`;
}

function Order({ stations, station, tasks }) {
  const [chosen, setChosen] = useState(station ?? [...stations.keys()][0]);
  const [ordered, setOrdered] = useState([]);
  const poll = usePoll(url(ofStation(chosen)), 0);
  const shown = tasks.filter((task) => !task.outcome || ordered.includes(task.id));
  return html`<${Panel} title="Make a report">
    <div class="fields"><${StationSelect} stations=${stations} value=${chosen} onChange=${setChosen} /></div>
    ${!poll.data ? html`<${Waiting} poll=${poll} />` : poll.data.first == null ? html`<${Empty}>This station has no readings yet.<//>`
      : html`<${OrderForm} key=${chosen} layout=${poll.data} onOrdered=${(task) => setOrdered([...ordered, task.id])} />`}
    <ul class="tasks">${shown.map((task) => html`<${TaskRow} key=${task.id} task=${task}
      title=${daysText(...task.name.split("_"))} about=${stations.get(task.station)?.name} />`)}</ul>
  <//>`;
}

function Row({ report, station }) {
  const address = (format, inline) => url(ofStation(report.station, `reports/${report.name}/${format}`), { inline });
  const period = report.monthly ? monthText(report.first_day) : daysText(report.first_day, report.last_day);
  return html`<tr>
    <th scope="row">${"html" in report.formats ? html`<a href=${address("html", true)} target="_blank" rel="noopener">${period}</a>` : period}
      ${report.monthly && html` <span class="chip">Monthly</span>`}</th>
    <td>${station.name}</td>
    <td class="note">Made ${timeText(report.made, station.timezone)}</td>
    <td><div class="buttons">${glossary.get().report_formats.filter((format) => format in report.formats).map((format) => html`
      <a class="button" download href=${address(format)} title=${fileSize(report.formats[format])}><${Icon} name="download" />${format.toUpperCase()}</a>`)}
    </div></td>
  </tr>`;
}

export function ReportsPage({ stations }) {
  const { query } = route.use();
  const station = stations.has(query.station) ? query.station : null;
  const tasks = (useLive(url("tasks"), { afterChanges: true }).data ?? []).filter(({ kind }) => kind === "report");
  const address = url("reports", { station });
  const poll = usePoll(address, 30_000, { key: `${address} ${tasks.find(({ outcome }) => outcome)?.id}`, keepOld: true });
  return html`
    <${PageHead} title="Reports" />
    <div class="stack">
      ${may("operator") && html`<${Order} stations=${stations} station=${station} tasks=${tasks} />`}
      <${Panel} title="Kept reports" class="flush" tools=${html`<div class="fields inline">
        <${StationSelect} stations=${stations} value=${station} all="All stations" onChange=${(id) => amend({ station: id })} /></div>`}>
        ${!poll.data ? html`<${Waiting} poll=${poll} />` : !poll.data.length ? html`<${Empty}>There are no reports yet.<//>`
          : html`<table class="reports"><tbody>${poll.data.map((report) => html`
            <${Row} key=${report.station + report.name} report=${report} station=${stations.get(report.station)} />`)}</tbody></table>`}
      <//>
    </div>`;
}
