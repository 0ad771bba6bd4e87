import { useRead } from "../data.js"
import { capitalized, counted, number, sum, total } from "../format.js"
import { html } from "../html.js"
import { Icon } from "../parts/icon.js"
import { Ago, Card, Empty, loaded, Page, Stat } from "../parts/layout.js"
import { RunTable, TaskName } from "../parts/rows.js"
import { countIn, Status } from "../parts/status.js"
import { link } from "../router.js"

/** @import { Reads } from "../../api/reads.ts" */

const FirstSteps = () => html`<${Card}>
  <${Empty} icon="graph" title="Nothing here yet">Start in any of three ways. This page follows along by itself.<//>
  <div class="first-steps">
    <div><h2>Run a workflow</h2><code class="command">snap run workflows/folder-report.ts</code></div>
    <div><h2>Connect an agent</h2><code class="command">claude mcp add snap -- snap mcp</code></div>
    <div><h2>Add a task</h2><code class="command">snap task create "Plan the release"</code></div>
  </div>
<//>`

const ActiveWorkers = () =>
  html`<${Card} title="Workers" aside=${html`<a href="/workers">All</a>`} flush>
    ${loaded(useRead("workers"), ({ agents, engines }) => {
      const alive = [
        ...engines.rows.map((each) => ({ ...each, icon: "engine" })),
        ...agents.rows.map((each) => ({ ...each, icon: "agent" })),
      ]
        .filter(({ isAlive }) => isAlive)
        .slice(0, 6)
      if (alive.length === 0) return html`<${Empty} icon="engine" title="Nobody is working" command="snap worker" />`
      return html`<ul class="items">
        ${alive.map(
          ({ id, icon, held, tasks }) => html`<li key=${id}>
            <div>
              <a class="name" href=${link("/tasks", { owner: id })}><${Icon} name=${icon} /><span>${id}</span></a>
              ${tasks[0] && html`<small>${tasks[0].thought ?? tasks[0].name}</small>`}
            </div>
            <span class="muted">${held === 0 ? "idle" : counted(held, "task")}</span>
          </li>`,
        )}
      </ul>`
    })}
  <//>`

/** @param {{ groups: Reads["overview"]["waiting"] }} props */
const Waiting = ({ groups }) => html`<${Card} title="Why tasks wait" flush>
  <ul class="items">
    ${groups.map(
      ({ name, status, count, oldest, reason }) => html`<li>
        <div>
          <a class="name" href=${link("/tasks", { name, status, kind: name === null ? "agent" : null })}><span>${name ?? "Agent tasks"}</span></a>
          <small>${count > 1 && `The oldest, #${oldest}: `}${reason}</small>
        </div>
        <span class="muted">${number(count)}</span>
      </li>`,
    )}
  </ul>
<//>`

/** @type {ReadonlyArray<import("../../../graph/status.ts").Category>} */
const headline = ["active", "waiting", "succeeded", "failed"]

/** Counts, the latest runs and tasks, and who is working. */
export const Overview = () => html`<${Page} title="Overview">
  ${loaded(useRead("overview"), ({ counts, runs, recent, waiting, lastDay }) => {
    if (total(counts) === 0) return html`<${FirstSteps} />`
    return html`
      <div class="stats">
        ${headline.map(
          (category) =>
            html`<${Stat} label=${capitalized(category)} tone=${category} value=${number(countIn(counts, category))} href=${link("/tasks", { category })} />`,
        )}
        <${Stat} label="Spent in 24 hours" value=${sum(lastDay)} note=${lastDay.costCaveat?.text} href="/spend?range=24h" />
      </div>
      <div class="with-side">
        <div class="stack">
          ${runs.length > 0 && html`<${Card} title="Latest runs" aside=${html`<a href="/runs">All</a>`} flush><${RunTable} rows=${runs} /><//>`}
          <${Card} title="Recent tasks" aside=${html`<a href="/tasks?sort=updated">All</a>`} flush>
            <ul class="items">
              ${recent.map(
                (task) => html`<li key=${task.id} data-row>
                  <div><${TaskName} task=${task} numbered /></div><${Status} of=${task} /><span class="muted when"><${Ago} time=${task.updatedAt} /></span>
                </li>`,
              )}
            </ul>
          <//>
        </div>
        <div class="stack"><${ActiveWorkers} />${waiting.length > 0 && html`<${Waiting} groups=${waiting} />`}</div>
      </div>`
  })}
<//>`
