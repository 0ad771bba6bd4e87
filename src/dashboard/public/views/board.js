import { useRead } from "../data.js"
import { capitalized, hasCost, number, sum } from "../format.js"
import { html } from "../html.js"
import { BulkBar, NewTask, useSelection } from "../parts/changes.js"
import { TaskFilters } from "../parts/filters.js"
import { Icon } from "../parts/icon.js"
import { Card, loaded, Page, Tags } from "../parts/layout.js"
import { Progress, TaskName } from "../parts/rows.js"
import { statusWord } from "../parts/status.js"
import { NoTasks } from "../parts/task-list.js"
import { link, params } from "../router.js"

/** @param {{ task: import("../parts/rows.js").ListedTask, tick: unknown }} props */
const TaskCard = ({ task, tick }) => html`<li class="task-card" data-row>
  <div class="line"><${TaskName} task=${task} />${tick}</div>
  ${task.thought && html`<q>${task.thought}</q>`}
  ${task.progress && html`<${Progress} of=${task.progress} />`}
  ${task.tags.length > 0 && html`<div><${Tags} tags=${task.tags.slice(0, 4)} /></div>`}
  <small>
    ${[`#${task.number}`, statusWord(task), task.kind === "agent" && task.category === "active" && task.worker, hasCost(task) && sum(task)].filter(Boolean).join(" · ")}
  </small>
</li>`

/** Columns that are often empty, and then only take room. */
const occasional = ["paused", "failed", "cancelled"]

/** Tasks in a column for each category. */
export const Board = () => {
  const [read, selection] = [useRead("board", params()), useSelection()]
  return html`<${Page} title="Board" actions=${html`<${NewTask} />`}>
    <${TaskFilters} />
    ${loaded(read, ({ columns, agentStatuses }) => {
      if (columns.every(({ total }) => total === 0)) return html`<${Card}><${NoTasks} /><//>`
      return html`
        <div class="board">
          ${columns
            .filter(({ category, total }) => total > 0 || !occasional.includes(category))
            .map(
              ({ category, total, rows }) => html`<section key=${category} aria-label=${capitalized(category)}>
                <h2><span class="tone ${category}"><${Icon} name=${category} /></span>${capitalized(category)}<span class="count">${number(total)}</span></h2>
                <ul>
                  ${rows.map((task) => html`<${TaskCard} key=${task.id} task=${task} tick=${selection.box([task.id], `Select #${task.number}`)} />`)}
                </ul>
                ${total === 0 && html`<small>None right now</small>`}
                ${total > rows.length && html`<a href=${link("/tasks", { ...params(), category })}>List all ${number(total)}</a>`}
              </section>`,
            )}
        </div>
        <${BulkBar} selection=${selection} statuses=${agentStatuses} />`
    })}
  <//>`
}
