import { useRead } from "../data.js"
import { capitalized, compact, exactly, money, sum } from "../format.js"
import { html } from "../html.js"
import { BudgetBar, editBudget } from "../parts/budget.js"
import { editTask, MoveTo, Verbs } from "../parts/changes.js"
import { Bars } from "../parts/charts.js"
import { Ago, Card, Facts, loaded, Notice, Page, Sum, Tags, Warnings } from "../parts/layout.js"
import { Progress, TaskName, took } from "../parts/rows.js"
import { Status } from "../parts/status.js"
import { Attachments, Attempts, Calls, Checkpoints, History, Output, useFew } from "../parts/task-records.js"
import { Json, Thrown } from "../parts/values.js"
import { SignalButton, Signals, Waits } from "../parts/waits.js"
import { go, link, runLink } from "../router.js"

/** @import { TaskData } from "../parts/task-records.js" */

/** @param {ReadonlyArray<string>} tags */
const tagsOf = (tags) => tags.length > 0 && html`<${Tags} tags=${tags} />`

/** @param {string | null} time */
const when = (time) => time && html`<${Ago} time=${time} />`

/** @param {{ task: TaskData }} props */
const Details = ({ task }) => {
  const facts = {
    Kind: task.kind === "code" ? "Code task" : "Agent task",
    Id: html`<code>${task.id}</code>`,
    Key: task.key,
    Run: task.run && html`<a href=${runLink(task.run)}>${task.run}</a>`,
    Worker: task.worker && html`<a href=${link("/activity", { worker: task.worker })}>${task.worker}</a>`,
    Process: task.pid,
    Assignee: task.assignee,
    Project: task.project,
    Priority: task.priority,
    Points: task.points,
    Phase: task.phase,
    Tags: tagsOf(task.tags),
    "Needs all of": tagsOf(task.neededTags),
    "Needs one of": tagsOf(task.wantedTags),
    Due: task.dueDate,
    "Verify with": task.verifyCommand && html`<code>${task.verifyCommand}</code>`,
    "Times out": task.deadline && exactly(task.deadline),
    "On failure": task.onFailure && html`<code>${task.onFailure}</code> runs`,
    Tolerated: task.tolerated && "Its run can complete without it",
    "Clean-up": task.evenIfCancelled && "Runs even if its run is cancelled",
    "Result must fit": task.outputSchema && html`<${Json} value=${task.outputSchema} />`,
    Created: when(task.createdAt),
    Started: when(task.startedAt),
    Ended: when(task.endedAt),
    Duration: took(task),
  }
  return html`<${Card} title="Details"><${Facts} of=${facts} /><//>`
}

/** @param {{ task: TaskData }} props */
const Cost = ({ task }) => {
  const { id, number: num, spend, costUsd, reservedUsd, budgets, endedAt } = task
  const { total } = spend
  const rows = spend.rows.map((row) => ({
    label: row.key ?? "No model",
    value: row.costUsd ?? 0,
    text: html`<${Sum} of=${row} />`,
  }))
  const facts = {
    Total: html`<strong>${sum(total)}</strong>`,
    "Its own part": (total.costUsd ?? 0) > costUsd && html`<${Sum} of=${task} />`,
    Reserved: reservedUsd > 0 && money(reservedUsd),
    Tokens:
      total.inputTokens + total.outputTokens > 0 &&
      `${compact(total.inputTokens)} in, ${compact(total.outputTokens)} out`,
  }
  // The day's and the month's cover every task, and are news here only once they hold it up.
  const telling = budgets.filter(({ scope, leftUsd }) => scope.includes(":") || leftUsd === 0)
  const mayCap = endedAt === null && !budgets.some(({ scope }) => scope === `task:${num}`)
  return html`<${Card} title="Cost" aside=${mayCap && html`<button class="plain" onClick=${() => editBudget({ scope: id })}>Set a budget</button>`}>
    <${Facts} of=${facts} />
    ${total.costCaveat && html`<p class="muted">${capitalized(total.costCaveat.text)}.</p>`}
    ${rows.length > 0 && html`<${Bars} rows=${rows} />`}
    ${endedAt === null && telling.map((budget) => html`<${BudgetBar} budget=${budget} />`)}
  <//>`
}

/** @param {{ edge: string }} neighbour */
const isFamily = ({ edge }) => edge === "contains"

/** @param {{ title: string, tasks: TaskData["dependencies"], all: string }} props */
const Neighbours = ({ title, tasks, all }) => {
  const { shown, more } = useFew(tasks, 6)
  return (
    tasks.length > 0 &&
    html`<${Card} title=${title} aside=${html`<a href=${all}>${all.startsWith("/graph") ? "Graph" : "List"}</a>`} flush>
      <ul class="items">
        ${shown.map(
          (task) => html`<li data-row>
            <div><${TaskName} task=${task} /><small>#${task.number}${!isFamily(task) && ` · ${task.edge}`}</small></div><${Status} of=${task} />
          </li>`,
        )}
      </ul>
      ${more}
    <//>`
  )
}

/** @param {{ task: TaskData }} props */
const Body = ({ task }) => html`
  ${task.waiting && html`<${Notice} tone=${task.category === "paused" ? "paused" : "accent"} icon="info">${capitalized(task.waiting)}<//>`}
  ${task.thought && html`<${Notice} tone="active" icon="agent"><strong>${task.worker}</strong> <q>${task.thought}</q><//>`}
  ${task.progress && html`<${Notice} tone="active"><${Progress} of=${task.progress} /><//>`}
  ${task.error && task.category !== "paused" && html`<${Notice} tone="failed"><${Thrown} error=${task.error} /><//>`}
  <${Warnings} of=${task.warnings} />
  <div class="with-side">
    <div class="stack">
      ${task.description && html`<${Card} title="Description"><p class="prose">${task.description}</p><//>`}
      ${task.kind === "code" && html`<${Card} title="Input" flush><${Json} value=${task.input} /><//>`}
      ${task.category === "succeeded" && (task.kind === "code" || task.result !== null) && html`<${Card} title="Result" flush><${Json} value=${task.result} /><//>`}
      ${task.waits.length > 0 && html`<${Waits} task=${task} />`}
      ${task.signals.length > 0 && html`<${Signals} task=${task} />`}
      ${task.kind === "code" && task.attempts > 0 && html`<${Output} task=${task} />`}
      ${task.history.length > 0 && html`<${Attempts} task=${task} />`}
      ${task.callCount > 0 && html`<${Calls} task=${task} />`}
      ${task.checkpoints.length > 0 && html`<${Checkpoints} task=${task} />`}
      ${(task.kind === "agent" || task.attachments.length > 0) && html`<${Attachments} task=${task} />`}
      <${History} task=${task} />
    </div>
    <div class="stack">
      <${Details} task=${task} />
      <${Cost} task=${task} />
      <${Neighbours} title="Part of" tasks=${task.dependencies.filter(isFamily)} all=${link("/graph", { focus: task.id, type: "contains" })} />
      <${Neighbours} title="Subtasks" tasks=${task.dependents.filter(isFamily)} all=${link("/tasks", { parent: task.id })} />
      <${Neighbours} title="Depends on" tasks=${task.dependencies.filter((each) => !isFamily(each))} all=${link("/graph", { focus: task.id, side: "upstream" })} />
      <${Neighbours} title="Leads to" tasks=${task.dependents.filter((each) => !isFamily(each))} all=${link("/graph", { focus: task.id, side: "downstream" })} />
    </div>
  </div>`

/** @param {string} verb */
const leaveIfGone = (verb) => verb === "delete" && go("/tasks", { replace: true })

/**
 * One task.
 * @param {{ id: string }} props
 */
export const Task = ({ id }) => {
  const read = useRead("task", { task: id })
  const task = read.data
  const above = task?.run
    ? html`<a href="/runs">Runs</a> / <a href=${runLink(task.run)}>${task.run}</a>`
    : html`<a href="/tasks">Tasks</a>`
  const subject = { targets: [task?.id], what: `#${task?.number}`, after: leaveIfGone }
  const actions =
    task &&
    html`
      <${SignalButton} task=${task} />
      <${Verbs} verbs=${task.verbs} subject=${subject} leads />
      <${MoveTo} statuses=${task.moves} subject=${subject} />
      ${task.kind === "agent" && html`<button onClick=${() => editTask(task)}>Edit</button>`}`
  return html`<${Page} title=${task?.name ?? "Task"} above=${html`${above}${task && ` / #${task.number}`}`}
    beside=${task && html`<${Status} of=${task} />`} actions=${actions}>
    ${loaded(read, (data) => html`<${Body} task=${data} />`)}
  <//>`
}
