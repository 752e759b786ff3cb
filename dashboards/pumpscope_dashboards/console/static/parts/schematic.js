// A station drawn from its file: source, pumps, valves, header, mains and outlet.
import { capital, fixed } from "../format.js";
import { plantLink } from "../route.js";
import { classes, html, useWidth } from "../view.js";
import { standing } from "./alarm-list.js";
import { PRIORITIES, PriorityShape } from "./marks.js";
import { Arrow, Condenser, Dial, Machine, Valve } from "./symbols.js";
import { abnormal } from "./values.js";

const MAIN_GAP = 34;

/** Where things go. On a wide page the water flows from left to right, and on a narrow one from top to bottom. */
function places(width, pumps, mains) {
  const rows = Math.max(pumps, 1);
  if (width < 680) {
    const [first, pitch] = [196, 62];
    const mainsAt = first + (rows - 1) * pitch + (pumps ? 96 : 70);
    return {
      narrow: true,
      tank: { left: 2, top: 26, width: 120, height: 122 },
      rows: Array.from({ length: rows }, (_, row) => first + row * pitch),
      ...{ suction: 14, pump: 50, valve: width - 44, header: width - 8, outlet: 74 },
      mains: Array.from({ length: mains }, (_, main) => mainsAt + main * MAIN_GAP),
      height: mainsAt + (mains - 1) * MAIN_GAP + 44,
    };
  }
  const pitch = rows > 4 ? 58 : rows > 3 ? 76 : 96;
  const height = Math.max(rows * pitch + 16, mains * MAIN_GAP + 150, pumps ? 280 : 200);
  const middle = height / 2 + 2;
  const tall = Math.min(height - 56, 250);
  const header = width - Math.max(width * 0.26, 236);
  const spread = (count, gap) => Array.from({ length: count }, (_, one) => middle + (one - (count - 1) / 2) * gap);
  return {
    tank: { left: 2, top: middle - tall / 2 + 10, width: 104, height: tall },
    rows: spread(rows, pitch),
    ...{ suction: 206, pump: 248, valve: header - 56, header, outlet: width - 66 },
    mains: spread(mains, MAIN_GAP),
    height,
  };
}

const at = (x, y) => `translate(${x} ${y})`;
const clipped = (text, most) => (text.length > most ? `${text.slice(0, most - 1)}…` : text);
const Pipe = ({ d, flowing }) => html`<path class=${classes("pipe", flowing && "flowing")} d=${d} />`;

const Reading = ({ display, kind, value, dx }) => html`<tspan dx=${dx}
  class=${classes("reading", value.estimated && "estimated", value.stale && "stale", abnormal(value) && "abnormal")}>
  ${display.text(kind, value.value, value.estimated)}${abnormal(value) && (abnormal(value) === "low" ? " ▼" : " ▲")}
</tspan>`;

export function levelMarks({ dry_run_m, stop_m, start_m, alarm_m, flood_m }) {
  const starts = start_m.map((value, place) => ({ value, label: start_m.length > 1 ? `Start ${place + 1}` : "Start" }));
  return [{ value: dry_run_m, label: "Dry run", alarm: true }, { value: stop_m, label: "Stop" }, ...starts,
    { value: alarm_m, label: "Alarm", alarm: true }, { value: flood_m, label: "Flood", alarm: true }].filter(({ value }) => value != null);
}

function Source({ tank: { left, top, width, height }, layout, level, display }) {
  const marks = levelMarks(layout.marks).sort((one, other) => other.value - one.value);
  const values = [...marks.map(({ value }) => value), level.value].filter((value) => value != null);
  const [least, most] = [Math.min(...values), Math.max(...values)];
  // Without marks there is no scale, and the water only stands for itself.
  const down = (value) => top + height * (most > least ? 0.08 + (0.7 * (most - value)) / (most - least) : 0.45);
  const probed = layout.signals.some(({ role }) => role === "level");
  let free = -Infinity;
  return html`<g>
    <text class="name" x=${left} y=${top - 10}>${marks.length ? "Sump" : "Source"}
      ${(level.value != null || probed) && html`<${Reading} display=${display} kind="level" value=${level} dx="8" />`}</text>
    ${level.value != null && html`<g class=${classes("water", level.stale && "stale")}>
      <rect x=${left} y=${down(level.value)} width=${width} height=${top + height - down(level.value)} />
      <path d="M${left} ${down(level.value)}h${width}" />
    </g>`}
    ${level.value == null && !probed && html`<g class="water"><rect x=${left} y=${top + height * 0.55} width=${width} height=${height * 0.45} /></g>`}
    <path class="wall" d="M${left} ${top}v${height}h${width}v${-height}" />
    ${marks.map(({ value, label, alarm }) => {
      free = Math.max(down(value), free + 13);
      return html`<g class=${classes("level-mark", alarm && "limit")}>
        <path d="M${left} ${down(value)}h${width}" />
        <text x=${left + width + 6} y=${free + 4}>${label}: ${display.figure("level", value)}</text>
      </g>`;
    })}
  </g>`;
}

function Branch({ place, y, plant, pump, alarms }) {
  const { display, live, id } = plant;
  const { state, values } = live.pumps[pump.id] ?? { state: "unknown", values: {} };
  const shown = [["flow_m3s", "flow"], ...(place.valve - place.pump < 260 ? [] : [["head_m", "head"]]), ["power_kw", "power"],
    ["generated_kw", "power"]];
  const readings = state === "stopped" || state === "tripped" ? [] : shown.filter(([key]) => values[key]?.value != null);
  const worst = Object.keys(PRIORITIES).find((priority) => alarms.some((alarm) => alarm.priority === priority));
  const speed = state === "running" && pump.has_drive && values.speed.value != null && ` at ${display.text("share", values.speed.value)}`;
  const loss = values.valve_loss_m;
  const text = place.pump + 28;
  return html`<a href=${plantLink(id, pump.id)} aria-label="${pump.name}, ${state}">
    <title>${[pump.name, ...alarms.map(({ title }) => title)].join("\n")}</title>
    <rect class="reach" x=${place.pump - 24} y=${y - 27} width=${place.header - place.pump + 16} height="54" rx="8" />
    <${Pipe} d="M${place.suction} ${y}H${place.header}" flowing=${state === "running"} />
    <g transform=${at(place.pump, y)}><${Machine} kind=${pump.kind} state=${state} /></g>
    ${worst && html`<g transform=${at(place.pump + 5, y - 26)}><${PriorityShape} priority=${worst} /></g>`}
    <text class="name" x=${text} y=${y - 9}>${clipped(pump.name, Math.floor((place.valve - text - (speed ? 140 : 80)) / 8))}
      <tspan class="state ${state}" dx="8">${capital(state)}${speed}</tspan></text>
    <text x=${text} y=${y + 19}>${readings.map(([key, kind], one) => html`
      <${Reading} display=${display} kind=${kind} value=${values[key]} dx=${one ? 12 : 0} />`)}</text>
    ${pump.has_valve && html`<g transform=${at(place.valve, y)}><${Valve} />
      ${loss?.value != null && html`<text y="22" text-anchor="middle"><${Reading} display=${display} kind="head" value=${loss} /></text>`}
    </g>`}
  </a>`;
}

function mainText(display, { length_m, diameters_m }) {
  const bores = diameters_m.map((bore) => fixed(display.system === "us" ? bore / 0.0254 : bore * 1000));
  const length = `${fixed(display.number("head", length_m))} ${display.unit("head")}`;
  return `${length}, Ø ${bores.join("/")} ${display.system === "us" ? "in" : "mm"}`;
}

function Delivery({ place, plant: { layout, live, display }, flowing }) {
  const [first, last] = [place.mains[0], place.mains.at(-1)];
  const [middle, between] = [(first + last) / 2, (place.header + place.outlet) / 2];
  const sound = (role) => {
    const signal = live.signals[`signals.${role}`];
    return signal?.fault ? { ...signal, value: null } : signal;
  };
  const [pressure, across] = [sound("header_pressure"), sound("condenser_pressure")];
  const outlet = sound("outlet_level") ?? { value: layout.outlet_level_m };
  const flow = live.values.flow_m3s;
  const [way, dial] = place.narrow ? [-1, place.header - 40] : [1, place.header + 30];
  const basin = place.outlet + way * 36;
  return html`<g>
    ${place.mains.map((y, main) => html`
      <${Pipe} d="M${place.header} ${y}H${place.outlet - way * 10}V${middle}h${way * 8}" flowing=${flowing} />
      ${layout.mains[main] && html`<text class="aside" x=${between - way * 4} y=${y + 19} text-anchor="middle">
        <title>${layout.mains[main].name ?? "Main"}</title>${mainText(display, layout.mains[main])}</text>`}`)}
    <g class=${classes(flowing && "flowing")} transform="${at(place.outlet, middle)} scale(${way} 1)"><${Arrow} /></g>
    ${flow?.value != null && html`<text class="name" x=${between + (pressure ? way * 16 : 0)} y=${first - 11} text-anchor="middle">
      <${Reading} display=${display} kind="flow" value=${flow} /></text>`}
    ${pressure && html`<g transform=${at(dial, first - 2)}><${Dial} />
      <text y="-33" x=${-way * 16} text-anchor=${place.narrow ? "end" : "start"}>
        <${Reading} display=${display} kind="pressure" value=${pressure} /></text></g>`}
    ${layout.has_condenser && html`<g transform=${at(place.header + way * 16, last)}><${Condenser} />
      <text class="aside" y="38" x=${-way * 4} text-anchor=${place.narrow ? "end" : "start"}>Condenser
        ${across && html`<${Reading} display=${display} kind="pressure" value=${across} dx="6" />`}</text></g>`}
    <g transform=${at(basin, middle)}>
      <g class="water"><rect x="-24" y="-4" width="48" height="22" /><path d="M-24 -4h48" /></g>
      <path class="wall" d="M-24 -16v34h48v-34" />
      <text class="name" y="-24" text-anchor="middle">Outlet</text>
      ${outlet.value != null && html`<text class="aside" y="34" text-anchor="middle">
        <${Reading} display=${display} kind="level" value=${outlet} /></text>`}
    </g>
  </g>`;
}

function Drawing({ width, plant }) {
  const { layout, live, display } = plant;
  const place = places(width, layout.pumps.length, Math.max(layout.mains.length, 1));
  const { tank, rows, suction, header } = place;
  const running = rows.filter((_, row) => live.pumps[layout.pumps[row]?.id]?.state === "running");
  const flowing = layout.pumps.length ? running.length > 0 : live.values.flow_m3s?.value > 0;
  const wet = layout.pumps.length ? running : flowing ? rows : [];
  const intake = tank.top + tank.height - (place.narrow ? 0 : 12);
  const upright = (x, ys, flows) => html`<${Pipe} d="M${x} ${Math.min(...ys)}V${Math.max(...ys)}" flowing=${flows} />`;
  const alarms = plant.at ? [] : (plant.alarms.data ?? []).filter(standing);
  return html`<svg width=${width} height=${place.height} role="group" aria-label="Schematic of ${layout.name}"
      class=${classes(live.status === "stale" && "stale")}>
    ${upright(suction, [intake, ...rows])}${upright(header, [...rows, ...place.mains])}
    ${!place.narrow && html`<${Pipe} d="M${tank.left + tank.width} ${intake}H${suction}" flowing=${flowing} />`}
    ${layout.pumps.map((pump, row) => html`<${Branch} key=${pump.id} place=${place} y=${rows[row]} plant=${plant} pump=${pump}
      alarms=${alarms.filter((alarm) => alarm.pump === pump.id)} />`)}
    ${flowing && [upright(suction, [intake, ...wet], true), upright(header, [...wet, ...place.mains], true)]}
    ${!layout.pumps.length && html`<${Pipe} d="M${suction} ${rows[0]}H${header}" flowing=${flowing} />
      <g transform=${at((suction + header) / 2, rows[0])}><rect class="unknown-pumps" x="-80" y="-20" width="160" height="40" rx="8" />
        <text class="aside" y="4" text-anchor="middle">No pumps are described</text></g>`}
    <${Source} tank=${tank} layout=${layout} level=${live.values.level_m ?? {}} display=${display} />
    <${Delivery} place=${place} plant=${plant} flowing=${flowing} />
  </svg>`;
}

export function Schematic({ plant }) {
  const [ref, width] = useWidth();
  return html`<div class="schematic" ref=${ref}>${width > 0 && html`<${Drawing} width=${width} plant=${plant} />`}</div>`;
}
