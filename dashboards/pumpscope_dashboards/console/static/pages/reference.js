// The API's OpenAPI document, laid out for reading.
import { url, usePoll } from "../api.js";
import { Icon } from "../parts/marks.js";
import { PageHead, Panel, Prose, Waiting } from "../parts/panel.js";
import { html } from "../view.js";

const named = (schema) => schema.$ref?.split("/").at(-1);
const inner = (schema) => [...(schema.anyOf ?? schema.prefixItems ?? []), schema.items, schema.additionalProperties].filter((one) => typeof one === "object");

function typeText(schema) {
  const choices = schema.enum ?? schema.anyOf?.map(typeText);
  if (choices) return choices.join(" | ");
  if (!inner(schema).length) return named(schema) ?? schema.format ?? schema.type ?? "any";
  const of = inner(schema).map(typeText).join(", ");
  return schema.type === "array" ? `[${of}]` : `{name: ${of}}`;
}

/** The records that a schema leads to, each once. */
function recordsOf(schema, all, found = new Set()) {
  const name = named(schema);
  if (name && found.has(name)) return found;
  if (name) found.add(name);
  for (const one of name ? Object.values(all[name].properties ?? {}) : inner(schema)) recordsOf(one, all, found);
  return found;
}

const Keys = ({ title, about, rows }) => html`<h3>${title} <span class="note"><${Prose} text=${about} /></span></h3>
  <table><tbody>${rows.map(([name, schema, description]) => html`<tr>
    <th scope="row"><code>${name}</code></th><td><code class="note">${typeText(schema)}</code></td><td><${Prose} text=${description} /></td>
  </tr>`)}</tbody></table>`;

function Operation({ method, path, operation, all }) {
  const json = (part) => part?.content?.["application/json"]?.schema;
  const [sent, given] = [json(operation.requestBody), json(Object.values(operation.responses)[0])];
  const records = (schema) => [...recordsOf(schema, all)].map((name) => html`<${Keys} title=${name} about=${all[name].enum?.join(" | ") ?? all[name].description}
    rows=${Object.entries(all[name].properties ?? {}).map(([key, one]) => [key, one, one.description])} />`);
  return html`<details class="operation">
    <summary><span><span class="chip">${method.toUpperCase()}</span> <code>${path}</code></span>
      <span class="note"><${Prose} text=${operation.description} /></span></summary>
    ${operation.parameters && html`<${Keys} title="Parameters"
      rows=${operation.parameters.map((one) => [one.name, one.schema, `${one.required ? "Required. " : ""}${one.description ?? ""}`])} />`}
    ${sent && html`<p>It takes <code>${typeText(sent)}</code>.</p>${records(sent)}`}
    ${given && html`<p>It gives <code>${typeText(given)}</code>.</p>${records(given)}`}
  </details>`;
}

export function ReferencePage() {
  const poll = usePoll(url("openapi.json"), 0);
  const operations = Object.entries(poll.data?.paths ?? {}).flatMap(([path, methods]) =>
    Object.entries(methods).map(([method, operation]) => ({ path, method, operation, tag: operation.tags.at(-1) })));
  return html`
    <${PageHead} title="API"><a class="button" href=${url("openapi.json")} download><${Icon} name="download" />OpenAPI</a><//>
    ${!poll.data ? html`<${Waiting} poll=${poll} />` : html`<div class="stack">
      <p><${Prose} text=${poll.data.info.description} /></p>
      ${[...new Set(operations.map(({ tag }) => tag))].map((tag) => html`<${Panel} title=${tag}>
        ${operations.filter((one) => one.tag === tag).map((one) => html`<${Operation} ...${one} all=${poll.data.components.schemas} />`)}
      <//>`)}
    </div>`}`;
}
