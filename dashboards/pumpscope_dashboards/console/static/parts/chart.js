// uPlot inside a page, in the page's colours.
import { plain } from "../format.js";
import { theme } from "../preferences.js";
import uPlot from "../vendor/uplot/uPlot.esm.js";
import { html, useLayoutEffect, useRef, useWidth } from "../view.js";

export { uPlot };

export const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();

const family = () => getComputedStyle(document.body).fontFamily;

export const axis = (more) => ({
  stroke: colour("muted"),
  font: `11px ${family()}`,
  labelFont: `11px ${family()}`,
  grid: { stroke: colour("grid"), width: 1 },
  ticks: { show: false },
  gap: 6,
  values: (_, splits) => splits.map(plain),
  ...more,
});

const CLOCK = "{HH}:{mm}";
const DAY = "{D} {MMM}";
// For each size of step: its label, and the label where the year or the day changes.
const STAMPS = [
  [31536e6, "{YYYY}", null, null, null, null, null, null, 1],
  [24192e5, "{MMM}", "\n{YYYY}", null, null, null, null, null, 1],
  [864e5, DAY, "\n{YYYY}", null, null, null, null, null, 1],
  [6e4, CLOCK, `\n${DAY}`, null, `\n${DAY}`, null, null, null, 1],
  [1, `${CLOCK}:{ss}`, `\n${DAY}`, null, `\n${DAY}`, null, null, null, 1],
];

export const timeAxis = (more) => axis({ values: STAMPS, space: 70, size: 38, ...more });

export const inZone = (zone) => ({ ms: 1, tzDate: (time) => uPlot.tzDate(new Date(time), zone) });

/** Drawing on a chart in its own units, with sizes in CSS pixels. Only the margin on its right may be spilt into. */
export function paint(plot, draw) {
  const { ctx, bbox } = plot;
  const ratio = uPlot.pxRatio;
  const x = (value) => plot.valToPos(value, "x", true) / ratio;
  const y = (value) => plot.valToPos(value, "y", true) / ratio;
  const [left, top, width, height] = [bbox.left, bbox.top, bbox.width, bbox.height].map((size) => size / ratio);
  ctx.save();
  ctx.scale(ratio, ratio);
  ctx.beginPath();
  ctx.rect(left, top, plot.width, height);
  ctx.clip();
  draw({
    ...{ ctx, x, y, left, top, width, height, right: left + width, bottom: top + height },
    box(from, upper, to, lower, name) {
      ctx.fillStyle = colour(name);
      ctx.fillRect(from, upper, to - from, lower - upper);
    },
    line(points, name, { dash = [], thick = 1 } = {}) {
      ctx.beginPath();
      points.forEach((point) => ctx.lineTo(...point));
      Object.assign(ctx, { strokeStyle: colour(name), lineWidth: thick });
      ctx.setLineDash(dash);
      ctx.stroke();
      ctx.setLineDash([]);
    },
    label(text, across, down, name, align = "left", weight = 400) {
      Object.assign(ctx, { font: `${weight} 11px ${family()}`, textAlign: align, textBaseline: "middle", lineJoin: "round" });
      Object.assign(ctx, { strokeStyle: colour("panel"), lineWidth: 3, fillStyle: colour(name) });
      ctx.strokeText(text, across, down);
      ctx.fillText(text, across, down);
    },
  });
  ctx.restore();
}

/**
 * `options(latest)` is called again only when `shape` changes, so its hooks read the newest `state` from `latest()`.
 * `label` says in words what the chart shows.
 */
export function Chart({ label, height, options, shape, data, state }) {
  const [ref, width] = useWidth();
  const [plot, newest] = [useRef(), useRef()];
  newest.current = state;
  useLayoutEffect(() => {
    if (!width) return;
    const sized = { width, height, legend: { show: false }, ...options(() => newest.current) };
    const made = (plot.current = new uPlot(sized, data, ref.current));
    return () => made.destroy();
  }, [shape, theme.get(), width, height]);
  useLayoutEffect(() => plot.current?.setData(data), [data, state]);
  return html`<div class="chart" ref=${ref} role="img" aria-label=${label} style=${{ height: `${height}px` }} />`;
}

export const Key = ({ look, children }) => html`<span class="key"><i class=${look} />${children}</span>`;
