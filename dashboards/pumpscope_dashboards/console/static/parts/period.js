// The period that a station's pages look at. It is kept in the address.
import { amend, route } from "../route.js";
import { DAY, fromWallTime, HOUR, iso, MINUTE, timeText, wallTime } from "../time.js";
import { html, useRef, useState } from "../view.js";
import { Icon } from "./marks.js";
import { Dialog, Field } from "./panel.js";

const RANGES = { "1h": HOUR, "6h": 6 * HOUR, "24h": DAY, "7d": 7 * DAY, "30d": 30 * DAY, "1y": 365 * DAY, all: null };
const LABELS = { "1h": "1 h", "6h": "6 h", "24h": "24 h", "7d": "7 d", "30d": "30 d", "1y": "1 y", all: "All" };

/** A time from the address, or null. */
export function timeFrom(text) {
  const time = Math.round(Number(text));
  return time > 0 && time < Date.UTC(2199, 0) ? time : null;
}

/** A range ends with the station's newest reading, so that imported history is as easy to browse as a live station. */
export function usePeriod(layout, live) {
  const { query } = route.use();
  const usual = useRef();
  if (!layout || !live?.time) return null;
  usual.current ??= live.status !== "live" && Date.now() - live.time > 2 * DAY ? "all" : "24h";
  const newest = Math.max(live.time, layout.last ?? 0) + 1;
  let [start, end, range] = [timeFrom(query.from), timeFrom(query.to), null];
  if (!(start && end > start)) {
    range = Object.hasOwn(RANGES, query.range) ? query.range : usual.current;
    end = newest;
    start = RANGES[range] ? end - RANGES[range] : Math.min(layout.first ?? end, end - HOUR);
  }
  const moving = ["live", "fault"].includes(live.status) && end >= newest;
  const minute = (time) => Math.ceil(time / MINUTE) * MINUTE;
  return {
    ...{ start, end, range, newest },
    // A station that is not live changes by an import, which is seen in its span.
    key: `${range ?? [start, end]} ${moving || [layout.first, layout.last]}`,
    every: moving ? Math.min(Math.max((end - start) / 2000, 1500), 5 * MINUTE) : MINUTE,
    query: { start: iso(start), end: iso(end) },
    // In whole minutes, so that viewers ask alike and share the answer.
    roundQuery: { start: iso(moving && RANGES[range] ? minute(start) : start), end: iso(moving ? minute(end) : end) },
  };
}

export const zoomTo = (start, end) => amend({ range: null, from: Math.round(start), to: Math.round(end) });

function PeriodDialog({ period, zone, onClose }) {
  const input = (name, time) => html`<input type="datetime-local" name=${name} required=${name !== "at"}
    min="1970-01-02T00:00" max="2198-12-31T00:00" defaultValue=${time && wallTime(time, zone).slice(0, 16)} />`;
  const [first] = useState({ ...period, at: timeFrom(route.get().query.at) });
  function choose(given) {
    const [from, to, at] = [given.from, given.to, given.at].map((text) => (text ? fromWallTime(text, zone) : null));
    if (to <= from) throw new Error("The period must end after it starts.");
    amend({ range: null, from, to, at });
  }
  return html`<${Dialog} title="Choose a period" verb="Show" onSubmit=${choose} onClose=${onClose}>
    <p class="note">Times are in ${zone}.</p>
    <${Field} label="From">${input("from", first.start)}<//>
    <${Field} label="To">${input("to", first.end)}<//>
    <${Field} label="Show the values as they were at (optional)">${input("at", first.at)}<//>
  <//>`;
}

export function PeriodBar({ period, zone }) {
  const [choosing, setChoosing] = useState(false);
  const { start, end, newest } = period;
  const shift = (by) => zoomTo(start + by, end + by);
  return html`<div class="period" role="group" aria-label="Period">
    <div class="segments">${Object.keys(RANGES).map((range) => html`
      <button aria-pressed=${range === period.range} onClick=${() => amend({ range, from: null, to: null })}>${LABELS[range]}</button>`)}
    </div>
    <div class="segments dates">
      <button class="icon" aria-label="Earlier" onClick=${() => shift(start - end)}><${Icon} name="left" /></button>
      <button title="Choose a period" onClick=${() => setChoosing(true)}>${timeText(start, zone)} – ${timeText(end, zone)}</button>
      <button class="icon" aria-label="Later" disabled=${end >= newest} onClick=${() => shift(Math.min(end - start, newest - end))}>
        <${Icon} name="right" />
      </button>
    </div>
    ${choosing && html`<${PeriodDialog} period=${period} zone=${zone} onClose=${() => setChoosing(false)} />`}
  </div>`;
}
