// Icons, and the marks of states. None rests on colour alone.
import { capital } from "../format.js";
import { timeText } from "../time.js";
import { html } from "../view.js";

const ICONS = {
  sun: "M8 5a3 3 0 100 6 3 3 0 000-6M8 1v1.5M8 13.5V15M1 8h1.5M13.5 8H15M3 3l1 1M12 12l1 1M3 13l1-1M12 4l1-1",
  moon: "M13.5 9.5A6 6 0 016.5 2.5a6 6 0 107 7",
  unplugged: "M8 1.5a6.5 6.5 0 100 13 6.5 6.5 0 000-13M3.5 3.5l9 9",
  clock: "M8 1.5a6.5 6.5 0 100 13 6.5 6.5 0 000-13M8 4.5V8l2.5 1.5",
  download: "M8 2v8M4.5 7L8 10.5 11.5 7M2.5 13.5h11",
  upload: "M8 11V3M4.5 6L8 2.5 11.5 6M2.5 13.5h11",
  tick: "M3 8.5l3.5 3.5L13 4.5",
  cross: "M4 4l8 8M12 4l-8 8",
  warning: "M8 2l6.5 11.5h-13zM8 6.5v3M8 11.5v.1",
  left: "M10 3L5 8l5 5",
  right: "M6 3l5 5-5 5",
};

export const Icon = ({ name }) => html`<svg class="glyph" viewBox="0 0 16 16" aria-hidden="true"><path d=${ICONS[name]} /></svg>`;

/** The most pressing first, each with its own shape and letter. */
export const PRIORITIES = {
  critical: "M1 1h16v16H1z",
  high: "M9 -.5l9.5 9.5L9 18.5-.5 9z",
  medium: "M-.5 1.5h19L9 18.5z",
  low: "M9 1a8 8 0 100 16A8 8 0 009 1",
};

export const worstPriority = (counts) => Object.keys(PRIORITIES).find((priority) => counts[priority]);

export const PriorityShape = ({ priority }) => html`<g class="priority ${priority}">
  <path d=${PRIORITIES[priority]} />
  <text x="9" y=${priority === "medium" ? 10.3 : 12.5}>${priority[0].toUpperCase()}</text>
</g>`;

export const PriorityMark = ({ priority }) => html`<svg class="mark" viewBox="0 0 18 18" role="img" aria-label="${priority} priority">
  <title>${capital(priority)} priority</title><${PriorityShape} priority=${priority} />
</svg>`;

export const PumpState = ({ state, current }) => html`<span class="pump-state">
  <i class="dot ${state}" />${capital(current || state === "unknown" ? state : `was ${state}`)}</span>`;

const STATUSES = { empty: "No readings yet", pending: "Reading…", failed: "Cannot be worked out" };

/** Whether a station's values are of now, and if not, of when. */
export function Freshness({ live, zone }) {
  if (live.status === "fault" || (live.status === "live" && live.faults?.length)) {
    return html`<span class="freshness fault" title=${live.faults.join("\n")}>
      <${Icon} name="warning" />${live.status === "fault" ? "No good readings" : "Live, with a fault"}</span>`;
  }
  if (live.status === "live") return html`<span class="freshness live"><i />Live</span>`;
  const text = STATUSES[live.status] ?? `${live.status === "past" ? "As at" : "Last reading"} ${timeText(live.time, zone)}`;
  return html`<span class="freshness"><${Icon} name="clock" />${text}</span>`;
}
