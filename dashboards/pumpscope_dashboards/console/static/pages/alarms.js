// Active alarms, their history, and the journal.
import { ask, may, ofStation, url, useAction, useLive, usePoll } from "../api.js";
import { capital, words } from "../format.js";
import { act, AlarmList, entryText, standing } from "../parts/alarm-list.js";
import { Icon, PRIORITIES } from "../parts/marks.js";
import { Empty, Field, PageHead, Panel, StationSelect, submitting, Trouble, Waiting } from "../parts/panel.js";
import { amend, link, route } from "../route.js";
import { addDays, fromWallTime, iso, timeText } from "../time.js";
import { classes, html, useState } from "../view.js";

const PAGE = 50;

function Outages({ station, stations }) {
  const { data: outages = [] } = usePoll(url("outages", { station }), 5000, { afterChanges: true });
  const action = useAction();
  const restore = ({ station: id, pump, kind }) => action.run(() => ask(url(ofStation(id, "outages"), { pump, kind }), { method: "DELETE" }));
  return outages.length > 0 && html`<${Panel} title="Out of service">
    <${Trouble} error=${action.error} />
    <ul class="tasks">${outages.map((outage) => html`<li class="task">
      <${Icon} name="unplugged" />
      <div><b>${capital(words(outage.kind ?? "all"))} alarms of ${outage.pump != null && `${outage.pump}, `}${stations.get(outage.station).name}</b>
        <p>${outage.who}, ${timeText(outage.since, stations.get(outage.station).timezone)}: ${outage.reason}</p></div>
      ${may("admin") && html`<button onClick=${() => restore(outage)}>Return to service</button>`}
    </li>`)}</ul>
  <//>`;
}

function Active({ station, stations }) {
  const poll = useLive(url("alarms", { station }), { afterChanges: true });
  const action = useAction();
  if (!poll.data) return html`<${Waiting} poll=${poll} />`;
  const [shown, silenced] = [poll.data.filter(standing), poll.data.filter((alarm) => !standing(alarm))];
  const unseen = shown.filter(({ state }) => state === "unacknowledged");
  const acknowledgeAll = () => action.run(async () => {
    for (const alarm of unseen) await act(alarm, "acknowledge");
  });
  return html`<div class=${classes("stack", poll.error && "cut-off")}>
    <${Trouble} error=${action.error ?? (poll.error?.status && poll.error)} />
    <${Panel} title="Active" note=${shown.length > 0 && `${shown.length}, of which ${unseen.length} unacknowledged`}
        tools=${may("operator") && unseen.length > 1 && html`<button disabled=${action.busy} onClick=${acknowledgeAll}>Acknowledge all ${unseen.length}</button>`}>
      <${AlarmList} alarms=${shown} stations=${stations} named><${Empty}>No alarms.<//><//>
    <//>
    ${silenced.length > 0 && html`<${Panel} title="Silenced" note="shelved, out of service, or following from another alarm">
      <${AlarmList} alarms=${silenced} stations=${stations} named />
    <//>`}
    <${Outages} station=${station} stations=${stations} />
  </div>`;
}

function History({ station, stations }) {
  const { text, priority, first, last } = route.get().query;
  const [offset, setOffset] = useState(0);
  const zone = (stations.get(station) ?? [...stations.values()][0]).timezone;
  const dayStart = (day, later) => (/^(19[7-9]|2[01]\d)\d-\d\d-\d\d$/.test(day) && Date.parse(day) ? iso(fromWallTime(`${addDays(day, later)}T00:00`, zone)) : null);
  const query = { station, text, priority, start: dayStart(first, 0), end: dayStart(last, 1) };
  const poll = usePoll(url("alarm-history", { ...query, limit: PAGE + 1, offset }), 5000, { afterChanges: true, keepOld: true });
  function search(values) {
    setOffset(0);
    amend(values);
  }
  return html`<${Panel} title="History" class=${poll.old && "old"}
      tools=${html`<a class="button" href=${url("alarm-history.csv", query)} download><${Icon} name="download" />CSV</a>`}>
    <form class="fields" onSubmit=${submitting(search)}>
      <${Field} label="Words"><input type="search" name="text" defaultValue=${text} maxlength="200" /><//>
      <${Field} label="Least priority"><select name="priority"><option value="">Any</option>
        ${Object.keys(PRIORITIES).slice(0, -1).map((one) => html`<option value=${one} defaultSelected=${one === priority}>${capital(one)}</option>`)}</select><//>
      <${Field} label="From"><input type="date" name="first" defaultValue=${first} /><//>
      <${Field} label="To"><input type="date" name="last" defaultValue=${last} /><//>
      <button>Search</button>
    </form>
    ${poll.data ? html`<${AlarmList} alarms=${poll.data.slice(0, PAGE)} stations=${stations} named><${Empty}>No alarm matches.<//><//>`
      : html`<${Waiting} poll=${poll} />`}
    ${(offset > 0 || poll.data?.length > PAGE) && html`<div class="buttons foot">
      <button disabled=${!offset} onClick=${() => setOffset(offset - PAGE)}>Newer</button>
      <button disabled=${!(poll.data?.length > PAGE)} onClick=${() => setOffset(offset + PAGE)}>Older</button>
    </div>`}
  <//>`;
}

function Journal({ station, stations }) {
  const poll = usePoll(url("journal", { station, limit: 200 }), 5000, { afterChanges: true });
  if (!poll.data) return html`<${Waiting} poll=${poll} />`;
  return html`<${Panel} title="Journal" note="who did what, the latest 200">
    ${!poll.data.length && html`<${Empty}>Nothing has been acknowledged or shelved yet.<//>`}
    <ul class="journal">${poll.data.map((entry) => html`<li>
      <span class="note">${timeText(entry.time, stations.get(entry.station)?.timezone)}</span>
      <span>${entryText(entry)} <b>${entry.subject}</b> at ${stations.get(entry.station)?.name ?? entry.station}${entry.note && html`<q>${entry.note}</q>`}</span>
    </li>`)}</ul>
  <//>`;
}

const VIEWS = { active: Active, history: History, journal: Journal };

export function AlarmsPage({ stations }) {
  const { query } = route.use();
  const view = Object.hasOwn(VIEWS, query.view) ? query.view : "active";
  const station = stations.has(query.station) ? query.station : null;
  return html`
    <${PageHead} title="Alarms">
      <div class="fields inline">
        <${StationSelect} stations=${stations} value=${station} all="All stations" onChange=${(id) => amend({ station: id })} />
        <nav class="segments" aria-label="Views">${Object.keys(VIEWS).map((name) => html`
          <a href=${link(["alarms"], { station, view: name })} aria-current=${name === view ? "page" : undefined}>${capital(name)}</a>`)}</nav>
      </div>
    <//>
    <${VIEWS[view]} key=${station} station=${station} stations=${stations} />`;
}
