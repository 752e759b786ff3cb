// Preact with tagged templates. Whatever is put into a template stays text.
import htm from "./vendor/htm/htm.js";
import { useLayoutEffect, useRef, useState } from "./vendor/preact/hooks.js";
import { h } from "./vendor/preact/preact.js";

export { useEffect, useErrorBoundary, useLayoutEffect, useMemo, useRef, useState } from "./vendor/preact/hooks.js";
export { render } from "./vendor/preact/preact.js";
export const html = htm.bind(h);

export const classes = (...names) => names.filter(Boolean).join(" ");

/** A value that lies outside any page. Setting it redraws those who `use` it. */
export function shared(value) {
  const watchers = new Set();
  return {
    get: () => value,
    set(next) {
      if (next === value) return;
      value = next;
      watchers.forEach((watcher) => watcher({}));
    },
    use() {
      const [, redraw] = useState();
      useLayoutEffect(() => {
        watchers.add(redraw);
        return () => watchers.delete(redraw);
      }, []);
      return value;
    },
  };
}

/** A ref for an element, and the element's width in pixels. */
export function useWidth() {
  const ref = useRef();
  const [width, setWidth] = useState(0);
  useLayoutEffect(() => {
    const element = ref.current;
    const observer = new ResizeObserver(() => setWidth(element.clientWidth));
    observer.observe(element);
    setWidth(element.clientWidth);
    return () => observer.disconnect();
  }, []);
  return [ref, width];
}
