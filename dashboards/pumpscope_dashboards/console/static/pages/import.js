// Dropping exports on the page, and undoing an import.
import { answer, ask, glossary, may, ofStation, UNREACHABLE, url, useLive, usePoll } from "../api.js";
import { capital, counted, fileSize } from "../format.js";
import { Icon } from "../parts/marks.js";
import { Dialog, Empty, PageHead, Panel, StationSelect, Waiting } from "../parts/panel.js";
import { TaskRow } from "../parts/task.js";
import { amend, link, route } from "../route.js";
import { timeText } from "../time.js";
import { classes, html, shared, useEffect, useState } from "../view.js";

/** Files on their way to the service. They go on while other pages are looked at. */
const uploads = shared([]);
let [queue, count] = [Promise.resolve(), 0];

// fetch cannot tell how much it has sent.
function send(station, files, onShare) {
  const form = new FormData();
  files.forEach((file) => form.append("file", file));
  return new Promise((resolve, reject) => {
    const request = new XMLHttpRequest();
    request.upload.onprogress = ({ loaded, total }) => onShare(loaded / total);
    request.onload = () => resolve(request);
    request.onerror = () => reject(new Error(`${UNREACHABLE} If that was a folder, drop the files in it.`));
    request.open("POST", url(ofStation(station, "imports")));
    request.send(form);
  }).then((request) => answer(request.status, request.responseText, "POST"));
}

/** Files dropped together are read together, since each may hold only some of the tags. */
function upload(station, files) {
  const name = files.length > 1 ? counted(files.length, "file") : files[0].name;
  const id = `upload ${++count}`;
  const note = (changes) => uploads.set(uploads.get().map((one) => (one.id === id ? { ...one, ...changes } : one)));
  uploads.set([{ id, station, name, began: Date.now(), state: "waiting" }, ...uploads.get()]);
  queue = queue.then(async () => {
    const limit = glossary.get().upload_limit;
    try {
      if (files.reduce((sum, { size }) => sum + size, 0) > limit) throw new Error(`That is past the limit of ${fileSize(limit)}. Zip it, or use “pumpscope import”.`);
      await send(station, files, (share) => note({ state: "running", stage: "uploading", share }));
      uploads.set(uploads.get().filter((one) => one.id !== id));
    } catch (error) {
      note({ state: "failed", outcome: { message: error.message } });
    }
  });
}

function DropZone({ station }) {
  const [over, setOver] = useState(false);
  const take = (files) => files.length && upload(station.id, [...files]);
  // Anywhere on the page: a near miss would have the browser open the file in the console's place.
  useEffect(() => {
    const listening = new AbortController();
    const on = (name, work) => addEventListener(name, (event) => (event.preventDefault(), work(event)), { signal: listening.signal });
    on("dragover", () => setOver(true));
    on("dragleave", (event) => event.relatedTarget || setOver(false));
    on("drop", (event) => (setOver(false), station && take(event.dataTransfer.files)));
    return () => listening.abort();
  }, [station]);
  function chosen({ target }) {
    take(target.files);
    target.value = "";
  }
  return html`<label class=${classes("drop", over && station && "over", !station && "shut")}>
    <${Icon} name="upload" />
    <b>${station ? "Drop exports here, or choose them" : "Choose the station first"}</b>
    <span class="note">CSV, text, Excel or Parquet, also zipped, up to ${fileSize(glossary.get().upload_limit)} at a time.
      Importing the same readings again changes nothing.</span>
    <input type="file" multiple aria-label="Exports" disabled=${!station} onChange=${chosen} />
  </label>`;
}

/** The button works only once the service has said what undoing would do. */
function UndoDialog({ edit, onClose }) {
  const address = url(`edits/${edit.id}/undo`);
  const plan = usePoll(address, 60_000);
  async function undo() {
    if (!plan.data) throw new Error("Wait until it is known what this would do.");
    await ask(address, { method: "POST" });
  }
  return html`<${Dialog} title="Undo this ${edit.kind}?" verb="Undo" onSubmit=${undo} onClose=${onClose}>
    ${plan.data ? html`<p>${plan.data.message}</p>` : html`<${Waiting} poll=${plan} />`}
  <//>`;
}

function History({ stations }) {
  const { data: edits = [] } = useLive(url("edits"), { afterChanges: true });
  const [chosen, choose] = useState(null);
  const row = (edit) => {
    const { name, timezone } = stations.get(edit.station) ?? {};
    const undone = edit.undone == null ? "" : ` Undone ${timeText(edit.undone, timezone)}.`;
    const task = { state: "recorded", outcome: { message: `${capital(edit.kind)} ${edit.id}, by ${edit.who}.${undone}` } };
    return html`<${TaskRow} key=${edit.id} task=${task} title=${edit.subject} about="${name}, ${timeText(edit.time, timezone)}">
      ${!undone && may("admin") && html`<button onClick=${() => choose(edit)}>Undo…</button>`}
    <//>`;
  };
  return edits.length > 0 && html`<${Panel} title="History" note="imports and deletions, the latest 100">
    <ul class="tasks">${edits.map(row)}</ul>
    ${chosen && html`<${UndoDialog} edit=${chosen} onClose=${() => choose(null)} />`}
  <//>`;
}

export function ImportPage({ stations }) {
  // Readings in the wrong station would alter its figures and alarms, so with several stations none is chosen beforehand.
  const station = stations.get(route.use().query.station) ?? (stations.size === 1 ? [...stations.values()][0] : undefined);
  const { data: tasks = [] } = useLive(url("tasks"), { afterChanges: true });
  const listed = [...uploads.use(), ...tasks.filter(({ kind }) => kind !== "report")];
  const row = (task) => {
    const { name, timezone } = stations.get(task.station) ?? {};
    const { start, end } = task.outcome ?? {};
    return html`<${TaskRow} key=${task.id} task=${task} title=${task.name} about="${name}, ${timeText(task.began, timezone)}">
      ${start != null && html`<a class="button" href=${link(["stations", task.station], { from: start, to: end + 1 })}>See the period</a>`}
    <//>`;
  };
  return html`
    <${PageHead} title="Import" />
    <div class="stack">
      <${Panel}>${may("admin") ? html`
        <div class="fields"><${StationSelect} stations=${stations} value=${station?.id} all=${!station && "Choose…"} onChange=${(id) => amend({ station: id })} /></div>
        <${DropZone} station=${station} />` : html`<${Empty}>Importing needs the role admin.<//>`}
      <//>
      ${listed.length > 0 && html`<${Panel} title="Imports" note="since the service started"><ul class="tasks">${listed.map(row)}</ul><//>`}
      <${History} stations=${stations} />
    </div>`;
}
