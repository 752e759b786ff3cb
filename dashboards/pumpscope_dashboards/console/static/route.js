// Pages are named after the #, so that any of them can be bookmarked, and a proxy needs no rules.
import { shared } from "./view.js";

function decoded(part) {
  try {
    return decodeURIComponent(part);
  } catch {
    return part;
  }
}

function parse() {
  const [path, query = ""] = location.hash.slice(1).split("?");
  return { parts: path.split("/").filter(Boolean).map(decoded), query: Object.fromEntries(new URLSearchParams(query)) };
}

export const route = shared(parse());
addEventListener("hashchange", () => route.set(parse()));

export function link(parts, query = {}) {
  const text = new URLSearchParams(Object.entries(query).filter(([, value]) => value != null && value !== "")).toString();
  return `#/${parts.map(encodeURIComponent).join("/")}${text && "?"}${text}`;
}

/** Alter some of the page's query. Null removes a name. */
export function amend(query) {
  location.hash = link(route.get().parts, { ...route.get().query, ...query });
}

/** A link to a station, or to one of its pumps, that keeps the period in view. */
export function plantLink(station, pump) {
  const { parts, query } = route.get();
  const { range, from, to, at } = parts[0] === "stations" && parts[1] === station ? query : {};
  return link(["stations", station, ...(pump == null ? [] : ["pumps", pump])], { range, from, to, at });
}
