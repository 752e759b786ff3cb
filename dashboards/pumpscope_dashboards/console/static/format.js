// Figures as people are shown them: three significant figures, and a unit.
import { glossary } from "./api.js";
import { units } from "./preferences.js";

const NOISY = ["flow", "head", "pressure", "power", "current", "money", "money_rate", "hours"];
const formats = new Map();

function formatted(value, options) {
  const key = JSON.stringify(options);
  if (!formats.has(key)) formats.set(key, new Intl.NumberFormat("en", options));
  return formats.get(key).format(value).replace(/^-(?=[0.]*$)/, "").replace("-", "−");
}

export const fixed = (value, digits = 0) =>
  formatted(value, { minimumFractionDigits: digits, maximumFractionDigits: digits });

export const significant = (value) =>
  Math.abs(value) < 5e-7 ? "0" : formatted(value, { minimumSignificantDigits: 3, maximumSignificantDigits: 3 });

export const plain = (value) => formatted(value, { maximumSignificantDigits: 7 });

export const counted = (count, noun) => `${fixed(count)} ${noun}${count === 1 ? "" : "s"}`;

export const words = (key) => key.replaceAll("_", " ");

export const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);

export const fileSize = (bytes) =>
  bytes < 1e6 ? `${fixed(Math.ceil(bytes / 1e3))} kB` : bytes < 1e9 ? `${significant(bytes / 1e6)} MB` : `${plain(bytes / 1e9)} GB`;

/** A signal that has no role keeps its own unit. */
export const kindOf = ({ kind, unit }) => (kind === "other" ? { name: unit ?? "", factor: 1, offset: 0 } : kind);

/** How to show a station's figures. `kind` is a key of the glossary's units, or comes from `kindOf`. */
export function displayOf(station) {
  const system = units.get() === "auto" ? station.units : units.get();
  const shown = (kind) => (kind.factor ? kind : glossary.get().units[kind][system]);
  const number = (kind, value) => (value == null ? null : value * shown(kind).factor + shown(kind).offset);
  const unit = (kind) => shown(kind).name.replace("¤", () => station.currency ?? "");

  /** Of a value that is in the shown unit already. */
  function digits(kind, value) {
    if (kind === "contact") return value === 0 ? "off" : value === 1 ? "on" : `${fixed(value * 100)} % on`;
    // A level is a height above some far datum, so its third figure may be a whole metre.
    if (kind === "level") return fixed(value, system === "us" ? 1 : 2);
    if (kind === "share") return value === 0 ? "0" : fixed(value, Math.abs(value) < 99.95 ? 1 : 0);
    // Nor is a stopped pump's noise worth three figures.
    return Math.abs(value) < 0.1 && value !== 0 && NOISY.includes(kind) ? fixed(value, 2) : significant(value);
  }

  const figure = (kind, value) => digits(kind, number(kind, value));
  const text = (kind, value, estimated) =>
    value == null ? "unknown" : `${estimated ? "≈\u202f" : ""}${figure(kind, value)}\u00a0${unit(kind)}`.trim();
  return { system, number, unit, digits, figure, text };
}
