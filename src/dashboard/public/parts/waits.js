/** What a task waits for, and the signals that it was sent. */
import { act } from "../data.js"
import { exactly } from "../format.js"
import { html } from "../html.js"
import { ask, Field, toast } from "./dialog.js"
import { Ago, Card, table } from "./layout.js"
import { TaskName } from "./rows.js"
import { Status } from "./status.js"
import { useFew } from "./task-records.js"

/** @import { TaskData } from "./task-records.js" */

/** @param {TaskData} task */
const awaitedSignal = ({ waits }) => waits.find(({ state, signal }) => state === "waiting" && signal)?.signal

/** @param {TaskData} task */
const sendSignal = (task) =>
  ask({
    title: `Signal #${task.number}`,
    confirm: "Send",
    body: html`<${Field} label="Name" name="name" value=${awaitedSignal(task)} required />
      <${Field} label="Value" name="value" rows="5" class="mono" placeholder='{ "approved": true }'
        hint="Optional JSON. The task's wait receives it." />`,
    submit: async ({ name, value }) => {
      const { status, warnings = [] } = await act("signal", { task: task.id, name, value: value?.trim() || undefined })
      const sent = status === "kept" ? "Sent. It is kept until the task waits for it." : "Sent."
      toast([sent, ...warnings].join(" "), status === "late" ? "failed" : undefined)
    },
  })

/**
 * Offered for a task that has waited before, since nothing else says that its handler takes signals.
 * @param {{ task: TaskData }} props
 */
export const SignalButton = ({ task }) =>
  task.endedAt === null &&
  task.waits.length > 0 &&
  html`<button class=${awaitedSignal(task) ? "primary" : ""} onClick=${() => sendSignal(task)}>Signal…</button>`

/** @param {TaskData["waits"][number]} wait */
const subjectOf = ({ kind, signal, child }) => {
  if (child) return html`<${TaskName} task=${child} numbered />`
  return signal === null ? html`<span class="muted">${kind}</span>` : html`<span class="muted">signal</span> ${signal}`
}

/** @type {Record<TaskData["waits"][number]["state"], TaskData["category"]>} */
const looks = { waiting: "waiting", ended: "succeeded", left: "cancelled" }

/** @param {{ task: TaskData }} props */
export const Waits = ({ task }) => {
  const { shown, more } = useFew(task.waits)
  return html`<${Card} title="Waits" flush>
    ${table(shown, ({ name }) => name, [
      { head: "Name", style: "cut", cell: ({ name }) => name },
      { head: "For", style: "wide", cell: subjectOf },
      { head: "State", cell: ({ state }) => html`<${Status} of=${{ status: state, category: looks[state] }} still />` },
      { head: "Until", style: "figure optional", cell: ({ until }) => until && exactly(until) },
      { head: "Started", style: "figure optional muted", cell: (each) => html`<${Ago} time=${each.startedAt} />` },
    ])}
    ${more}
  <//>`
}

/** @param {TaskData["signals"][number]} signal */
const fateOf = ({ takenBy, refusal }) => {
  if (refusal !== null) return html`<span title=${refusal}>Set aside</span>`
  return takenBy === null ? "Not taken" : `Taken by ${takenBy}`
}

/** @param {{ task: TaskData }} props */
export const Signals = ({ task }) => {
  const { shown, more } = useFew(task.signals.map((signal, place) => ({ ...signal, place })).toReversed())
  return html`<${Card} title="Signals" flush>
    ${table(shown, ({ place }) => place, [
      { head: "Name", style: "cut", cell: ({ name }) => name },
      {
        head: "Value",
        style: "wide",
        cell: ({ value }) => html`<span class="name mono"><span>${JSON.stringify(value)}</span></span>`,
      },
      { head: "State", style: "cut", cell: fateOf },
      { head: "Sent", style: "figure optional muted", cell: (each) => html`<${Ago} time=${each.sentAt} />` },
    ])}
    ${more}
  <//>`
}
