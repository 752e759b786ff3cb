import { ask, session, url, useAction } from "../api.js";
import { Field, submitting, Trouble } from "../parts/panel.js";
import { html, useEffect, useRef } from "../view.js";

export function LoginPage() {
  const action = useAction();
  const name = useRef();
  useEffect(() => {
    document.title = "Log in · Pumpscope";
    name.current.focus();
  }, []);
  const logIn = (body) => action.run(async () => session.set(await ask(url("session"), { method: "POST", body })));
  return html`<main class="login">
    <form class="panel" onSubmit=${submitting(logIn)}>
      <h1 class="brand"><img src="static/icon.svg" alt="" width="34" height="34" />Pumpscope</h1>
      <${Field} label="Name"><input ref=${name} name="name" required autocomplete="username" autocapitalize="none" /><//>
      <${Field} label="Password"><input name="password" type="password" required autocomplete="current-password" /><//>
      <${Trouble} error=${action.error} />
      <button class="primary" disabled=${action.busy}>Log in</button>
    </form>
  </main>`;
}
