// The pieces that pages are laid out with.
import { useAction } from "../api.js";
import { classes, html, shared, useEffect, useErrorBoundary, useLayoutEffect, useRef } from "../view.js";
import { Icon } from "./marks.js";

/** The open page's title, for the browser's tab. */
export const heading = shared("Console");

export function PageHead({ title, tab = title, above = [], beside, children }) {
  useEffect(() => heading.set(tab), [tab]);
  return html`<div class="page-head">
    <div>
      ${above.length > 0 && html`<nav class="crumbs" aria-label="Path">
        ${above.map(([label, href]) => html`<a href=${href}>${label}</a><span aria-hidden="true">/</span>`)}
      </nav>`}
      <div class="titled"><h1>${title}</h1>${beside}</div>
    </div>
    ${children}
  </div>`;
}

/** A fault in drawing one part must neither spoil the rest of the page nor leave old values standing. */
export function Contained({ children }) {
  const [error, retry] = useErrorBoundary((caught) => console.error(caught));
  return error ? html`<${Empty}>This could not be drawn. <button onClick=${retry}>Try again</button><//>` : children;
}

export const Panel = ({ title, note, tools, children, class: more }) => html`
  <section class=${classes("panel", more)} aria-label=${title}>
    ${title && html`<header><h2>${title}</h2>${note && html`<span class="note">${note}</span>`}
      ${tools && html`<div class="panel-tools">${tools}</div>`}</header>`}
    <${Contained}>${children}<//>
  </section>`;

export const Empty = ({ children }) => html`<p class="empty">${children}</p>`;

/** Text in which backticks mark the names of keys. */
export const Prose = ({ text = "" }) => text.split("`").map((piece, place) => (place % 2 ? html`<code>${piece}</code>` : piece));

export const Trouble = ({ error }) =>
  error && html`<p class="trouble" role="alert"><${Icon} name="warning" /><span>${error.message}</span></p>`;

/** Stands in for an answer that has not come. */
export const Waiting = ({ poll }) =>
  poll.error ? html`<${Trouble} error=${poll.error} />` : html`<p class="empty waiting" aria-busy="true">Loading…</p>`;

export const Field = ({ label, children }) => html`<label class="field"><span>${label}</span>${children}</label>`;

export const StationSelect = ({ stations, value, onChange, all }) => html`<${Field} label="Station">
  <select value=${value ?? ""} onChange=${(event) => onChange(event.target.value)}>
    ${all && html`<option value="">${all}</option>`}
    ${[...stations.values()].map((station) => html`<option value=${station.id}>${station.name}</option>`)}
  </select>
<//>`;

/** An `onSubmit` that hands `take` the form's values by name. */
export const submitting = (take) => (event) => {
  event.preventDefault();
  take(Object.fromEntries(new FormData(event.target)));
};

/** A form over the page. It closes once `onSubmit` has succeeded, and shows why if it has not. */
export function Dialog({ title, verb, onSubmit, onClose, children }) {
  const dialog = useRef();
  const action = useAction();
  useLayoutEffect(() => dialog.current.showModal(), []);
  const submit = (values) =>
    action.run(async () => {
      await onSubmit(values);
      dialog.current?.close();
    });
  return html`<dialog ref=${dialog} aria-label=${title} onClose=${onClose}>
    <form onSubmit=${submitting(submit)}>
      <h2>${title}</h2>
      ${children}
      <${Trouble} error=${action.error} />
      <div class="buttons">
        <button type="button" onClick=${() => dialog.current.close()}>Cancel</button>
        <button class="primary" disabled=${action.busy}>${verb}</button>
      </div>
    </form>
  </dialog>`;
}
