// How an import or a report is getting on.
import { capital, fixed } from "../format.js";
import { html } from "../view.js";
import { Icon } from "./marks.js";

function stageText({ state, stage, done, total, share }) {
  if (state === "waiting") return "Waiting for its turn…";
  const amount = share != null ? `: ${fixed(share * 100)} %` : total ? `: ${fixed(done)} of ${fixed(total)} readings` : done ? `: ${fixed(done)} readings so far` : "…";
  return capital(stage ?? "starting") + amount;
}

export function TaskRow({ task, title, about, children }) {
  const { state, outcome } = task;
  const share = task.share ?? (task.total ? task.done / task.total : undefined);
  return html`<li class="task ${state}">
    <${Icon} name=${{ done: "tick", failed: "warning" }[state] ?? "clock"} />
    <div>
      <b>${title}</b> <span class="note">${about}</span>
      <p role="status">${outcome ? outcome.message : stageText(task)}</p>
      ${!outcome && html`<progress key=${share == null} aria-label="Progress of ${title}" ...${share != null && { value: share }} />`}
      ${outcome?.notes?.length > 0 && html`<ul>${outcome.notes.map((note) => html`<li>${note}</li>`)}</ul>`}
    </div>
    ${children}
  </li>`;
}
