/** Tasks and runs in tables. */
import { elapsed, hasCost, number } from "../format.js"
import { html } from "../html.js"
import { here, params, runLink, taskLink } from "../router.js"
import { Icon } from "./icon.js"
import { Ago, Sum, Tags, table } from "./layout.js"
import { Status, StatusBar, StatusCounts } from "./status.js"

/** @import { Reads } from "../../api/reads.ts" */
/** @typedef {Reads["tasks"]["rows"][number]} ListedTask */

/**
 * A task's name, and its key or, if `numbered`, its number: the tasks of a fan-out all have one name.
 * @param {{ task: { name: string, kind?: string, key?: string | null, number?: number }, numbered?: boolean }} props
 */
export const TaskLabel = ({ task, numbered }) => {
  const mark = task.key ?? (numbered && `#${task.number}`)
  return html`
    ${task.kind && html`<${Icon} name=${task.kind} />`}
    <span>${task.name}${mark && html` <span class="muted">${mark}</span>`}</span>`
}

/** @param {{ task: { id: string, name: string }, numbered?: boolean }} props */
export const TaskName = ({ task, numbered }) =>
  html`<a class="name" href=${taskLink(task.id)} title=${task.name}><${TaskLabel} task=${task} numbered=${numbered} /></a>`

/** @param {string | null} path */
export const fileName = (path) => path?.split(/[\\/]/).at(-1)

/** @param {{ of: NonNullable<ListedTask["progress"]> }} props */
export const Progress = ({ of: { done, total, message } }) => html`<span class="progress">
  ${done !== undefined && html`<progress value=${done} max=${total ?? 1} />`}
  <span class="muted">${total !== undefined && `${number(done ?? 0)} of ${number(total)} `}${message}</span>
</span>`

/**
 * A cost in a list, where most tasks have none.
 * @param {import("../format.js").Cost} of
 */
const cost = (of) => (hasCost(of) ? html`<${Sum} of=${of} />` : html`<span class="faint">–</span>`)

/**
 * @param {string} head
 * @param {string} by
 */
const sortable = (head, by) => {
  const { sort = "number", order = "desc" } = params()
  const next = sort === by ? (order === "asc" ? "desc" : "asc") : ["name", "status"].includes(by) ? "asc" : "desc"
  return {
    head: html`<a href=${here({ sort: by, order: next })}>${head}${sort === by && (order === "asc" ? " ↑" : " ↓")}</a>`,
    sort: sort === by ? `${order}ending` : undefined,
  }
}

/** @param {{ rows: ReadonlyArray<ListedTask>, selection: ReturnType<typeof import("./changes.js").useSelection> }} props */
export const TaskTable = ({ rows, selection: { box } }) => {
  const all = rows.map(({ id }) => id)
  return table(rows, ({ id }) => id, [
    {
      head: box(all, "Select all on this page"),
      style: "tick",
      cell: (task) => box([task.id], `Select #${task.number}`),
    },
    { ...sortable("#", "number"), style: "muted", cell: (task) => task.number },
    {
      ...sortable("Task", "name"),
      style: "wide",
      cell: (task) =>
        html`<div class="line"><${TaskName} task=${task} /><span class="optional"><${Tags} tags=${task.tags.slice(0, 3)} /></span>
          ${task.waitsFor && html`<span class="name optional muted" title=${task.waitsFor}><span>${task.waitsFor}</span></span>`}</div>`,
    },
    { ...sortable("Status", "status"), cell: (task) => html`<${Status} of=${task} />` },
    {
      head: "Run",
      style: "optional cut",
      cell: ({ run }) => run && html`<a class="muted" href=${runLink(run)}>${run}</a>`,
    },
    { head: "Worker", style: "optional cut muted", cell: (task) => task.worker },
    { ...sortable("Priority", "priority"), style: "optional figure muted", cell: (task) => task.priority },
    { head: "Duration", style: "optional figure", cell: took },
    { head: "Cost", style: "optional figure", cell: cost },
    {
      ...sortable("Updated", "updated"),
      style: "optional figure muted",
      cell: (task) => html`<${Ago} time=${task.updatedAt} />`,
    },
  ])
}

/**
 * From the first start to the end. A task that has gone back to waiting has no duration yet.
 * @param {Pick<ListedTask, "category" | "startedAt" | "endedAt">} task
 */
export const took = ({ category, startedAt, endedAt }) =>
  category === "active" || endedAt !== null ? elapsed(startedAt, endedAt) : ""

/** @param {{ rows: Reads["runs"]["rows"] }} props */
export const RunTable = ({ rows }) =>
  table(rows, ({ id }) => id, [
    {
      head: "Run",
      style: "wide",
      cell: ({ id, file }) =>
        html`<a class="name" href=${runLink(id)}><span>${id} <span class="muted optional">${fileName(file)}</span></span></a>`,
    },
    { head: "Status", cell: ({ status }) => html`<${Status} of=${{ status }} />` },
    {
      head: "Tasks",
      style: "optional",
      cell: ({ counts }) =>
        html`<div class="line run-bar"><${StatusBar} counts=${counts} /><${StatusCounts} counts=${counts} /></div>`,
    },
    { head: "Duration", style: "optional figure", cell: (run) => elapsed(run.createdAt, run.endedAt) },
    { head: "Cost", style: "optional figure", cell: cost },
    { head: "Started", style: "figure muted", cell: (run) => html`<${Ago} time=${run.createdAt} />` },
  ])
