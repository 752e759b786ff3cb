// The theme and the units, which each browser remembers for itself.
import { shared } from "./view.js";

function remembered(name, choices) {
  const key = `pumpscope.${name}`;
  let stored;
  try {
    stored = localStorage.getItem(key);
  } catch {
    // Storage is switched off, so a choice lasts as long as the page.
  }
  const value = shared(choices.includes(stored) ? stored : "auto");
  function choose(choice) {
    value.set(choice);
    try {
      localStorage.setItem(key, choice);
    } catch {
      // As above.
    }
  }
  return { ...value, choose };
}

export const units = remembered("units", ["metric", "us"]);

const chosen = remembered("theme", ["light", "dark"]);
const systemIsDark = matchMedia("(prefers-color-scheme: dark)");
export const theme = shared();

function applyTheme() {
  const name = chosen.get() !== "auto" ? chosen.get() : systemIsDark.matches ? "dark" : "light";
  document.documentElement.dataset.theme = name;
  theme.set(name);
}

export function switchTheme() {
  const other = theme.get() === "dark" ? "light" : "dark";
  chosen.choose((other === "dark") === systemIsDark.matches ? "auto" : other);
  applyTheme();
}

systemIsDark.addEventListener("change", applyTheme);
applyTheme();
