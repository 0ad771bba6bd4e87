import { useRead } from "../data.js"
import { counted } from "../format.js"
import { html } from "../html.js"
import { link, params, runLink } from "../router.js"
import { Bars } from "./charts.js"
import { Card, loaded, Pager, Sum } from "./layout.js"

/** @type {Record<string, { title: string, none: string, to?: (key: string) => string }>} */
const breakdowns = {
  model: { title: "Cost by model", none: "No model named" },
  name: { title: "Cost by task", none: "No task", to: (name) => link("/tasks", { name }) },
  agent: { title: "Cost by agent or engine", none: "No worker", to: (worker) => link("/activity", { worker }) },
  run: { title: "Cost by run", none: "Outside any run", to: runLink },
}

/**
 * Spending by one key, dearest first.
 * @param {{ by: string, since: number }} props
 */
export const Spenders = ({ by, since }) => {
  const { title, none, to } = breakdowns[by] ?? {}
  return html`<${Card} title=${title} flush>
    ${loaded(useRead("spenders", { by, since, page: params()[by] }), (list) => {
      const rows = list.rows.map(({ key, entries, ...cost }) => ({
        label: key === null ? html`<span class="muted">${none}</span>` : to ? html`<a href=${to(key)}>${key}</a>` : key,
        value: cost.costUsd ?? 0,
        text: html`<span class="muted">${counted(entries, "call")} · </span><${Sum} of=${cost} />`,
      }))
      return html`
        <div class="card-body">${rows.length === 0 ? html`<p class="muted">Nothing was spent in this period.</p>` : html`<${Bars} rows=${rows} most=${list.most} />`}</div>
        <${Pager} of=${list} param=${by} />`
    })}
  <//>`
}
