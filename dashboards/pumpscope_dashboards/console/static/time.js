// Times are ms since 1970, and are shown by the station's clock, wherever the browser is.
export const [SECOND, MINUTE, HOUR, DAY] = [1e3, 6e4, 36e5, 864e5];
const MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split(" ");
const clocks = new Map();

/** What a zone's clock shows, as 2026-06-01T14:05:00. */
export function wallTime(time, timeZone) {
  if (!clocks.has(timeZone)) {
    const two = Object.fromEntries(["month", "day", "hour", "minute", "second"].map((part) => [part, "2-digit"]));
    clocks.set(timeZone, new Intl.DateTimeFormat("en", { timeZone, year: "numeric", hourCycle: "h23", ...two }));
  }
  const at = Object.fromEntries(clocks.get(timeZone).formatToParts(time).map(({ type, value }) => [type, value]));
  return `${at.year}-${at.month}-${at.day}T${at.hour}:${at.minute}:${at.second}`;
}

/** When a zone's clock shows `text`, such as 2026-06-01T14:05. */
export function fromWallTime(text, zone) {
  const wanted = Date.parse(`${text}Z`);
  const nearer = (guess) => guess + wanted - Date.parse(`${wallTime(guess, zone)}Z`);
  return nearer(nearer(wanted));
}

export const iso = (time) => (time == null ? null : new Date(time).toISOString());

export const dayOf = (time, zone) => wallTime(time, zone).slice(0, 10);

export const addDays = (day, count) => iso(Date.parse(day) + count * DAY).slice(0, 10);

export const monthText = (day) => `${MONTHS[day.slice(5, 7) - 1]} ${day.slice(0, 4)}`;

export const dayText = (day) => `${Number(day.slice(8, 10))} ${monthText(day)}`;

export const clockText = (time, zone) => wallTime(time, zone).slice(11);

export const timeText = (time, zone) => `${dayText(dayOf(time, zone))}, ${clockText(time, zone).slice(0, 5)}`;

export function lengthText(length) {
  const minutes = Math.round(Math.max(length, 0) / MINUTE);
  if (minutes < 60) return minutes ? `${minutes} min` : "under a minute";
  if (minutes < 600) return `${Math.floor(minutes / 60)} h${minutes % 60 ? ` ${minutes % 60} min` : ""}`;
  return length < 2 * DAY ? `${Math.round(length / HOUR)} h` : `${Math.round(length / DAY)} days`;
}
