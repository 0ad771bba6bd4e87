/** Changing tasks and runs: the buttons, and what each asks first. */
import { useState } from "preact/hooks"
import { act } from "../data.js"
import { capitalized, counted } from "../format.js"
import { html } from "../html.js"
import { go, taskLink } from "../router.js"
import { ask, Field, toast, toastError } from "./dialog.js"
import { Icon } from "./icon.js"

/** @import { Verb } from "../../../agents/pages/queries.ts" */
/** @import { Reads } from "../../api/reads.ts" */
/** @typedef {{ targets: string[], what: string, after?: ((verb: Verb) => void) | undefined }} Subject `what` names them in a sentence. */

/** @type {Record<Verb, string>} */
const past = {
  retry: "Retried",
  cancel: "Cancelled",
  pause: "Paused",
  resume: "Resumed",
  start: "Started",
  complete: "Completed",
  release: "Released",
  move: "Moved",
  delete: "Deleted",
}

/**
 * @param {Verb} verb
 * @param {Subject} subject
 * @param {object} [details]
 */
const change = async (verb, { targets, what, after }, details) => {
  const { changed, refused } = await act("change", { verb, targets, ...details })
  const why = refused[0]?.message
  if (changed === 0)
    throw new Error(refused.length === 1 ? why : `All ${refused.length} were refused. The first: ${why}`)
  if (why === undefined) toast(`${past[verb]} ${what}.`)
  else toast(`${past[verb]} ${changed} of ${what}. The first that was refused: ${why}`, "failed")
  after?.(verb)
}

/**
 * Does a verb, after asking for what it needs or for a second thought.
 * @param {Verb} verb
 * @param {Subject} subject
 */
export const perform = (verb, subject) => {
  const title = `${capitalized(verb)} ${subject.what}`
  if (verb === "complete") {
    return ask({
      title,
      confirm: "Complete",
      body: html`<${Field} label="Result" name="result" rows="5" class="mono" placeholder='{ "approved": true }'
        hint="JSON, which the tasks that need this one receive. Optional, unless the step has a schema." />`,
      submit: ({ result }) => change(verb, subject, { result: result?.trim() || undefined }),
    })
  }
  if (verb === "cancel") {
    return ask({
      title,
      confirm: title,
      isDangerous: true,
      body: html`<p>Running attempts are stopped, and the steps that need the result are skipped. Clean-up steps still run, unless you cancel them themselves.</p>
        <${Field} label="Reason" name="reason" hint="Optional. It goes into the history." />`,
      submit: ({ reason }) => change(verb, subject, { reason: reason || undefined }),
    })
  }
  if (verb === "delete") {
    return ask({
      title,
      confirm: title,
      isDangerous: true,
      body: html`<p>A deleted task leaves every list and blocks nothing. Its history and costs are kept.</p>
        <label class="check"><input type="checkbox" name="cascade" />Also delete subtasks</label>`,
      submit: ({ cascade }) => change(verb, subject, { cascade: cascade === "on" }),
    })
  }
  change(verb, subject).catch(toastError)
}

/** @param {{ verbs: Verb[], subject: Subject, leads?: boolean }} props */
export const Verbs = ({ verbs, subject, leads }) =>
  verbs.map((verb) => {
    const isMain =
      leads && ["complete", "retry", "resume"].find((each) => verbs.some((given) => given === each)) === verb
    return html`<button key=${verb} class=${isMain ? "primary" : ""} onClick=${() => perform(verb, subject)}>${capitalized(verb)}</button>`
  })

/** @param {{ statuses: ReadonlyArray<string>, subject: Subject }} props */
export const MoveTo = ({ statuses, subject }) => {
  const choose = () =>
    ask({
      title: `Move ${subject.what}`,
      confirm: "Move",
      body: html`<label class="field"><span>To the status</span>
          <select name="status">${statuses.map((status) => html`<option>${status}</option>`)}</select>
        </label>
        <${Field} label="Reason" name="reason" hint="Optional. The playbook's moves and gates apply." />`,
      submit: ({ status, reason }) => change("move", subject, { status, reason: reason || undefined }),
    })
  return statuses.length > 0 && html`<button onClick=${choose}>Move…</button>`
}

/**
 * Edits an agent task, or adds one. Only what was changed is sent, so that an agent's edits meanwhile are kept.
 * @param {Reads["task"]} [task]
 */
export const editTask = (task) =>
  ask({
    title: task ? `Edit #${task.number}` : "New task",
    confirm: task ? "Save" : "Add task",
    body: html`
      <${Field} label="Title" name="title" value=${task?.name} required />
      <${Field} label="Description" name="description" rows="5" value=${task?.description} />
      <div class="field-row">
        <${Field} label="Priority" name="priority" type="number" min="0" max="10" value=${task?.priority ?? 5} required />
        <${Field} label="Points" name="points" type="number" min="0" value=${task?.points} />
        <${Field} label="Phase" name="phase" value=${task?.phase} />
      </div>
      <${Field} label="Tags" name="tags" value=${task?.tags.join(", ")} hint="Separated by commas." />`,
    submit: async ({ title, description, priority, points, phase, tags = "" }) => {
      const typed = {
        title,
        description: description || null,
        priority: Number(priority),
        points: points ? Number(points) : null,
        phase: phase || null,
        tags: tags.split(",").flatMap((tag) => tag.trim() || []),
      }
      const before = new Map(Object.entries({ ...task, title: task?.name }))
      const changed = Object.entries(typed).filter(
        ([name, value]) => JSON.stringify(value) !== JSON.stringify(before.get(name)),
      )
      const { id, warnings } = await act("save", { task: task?.id, fields: Object.fromEntries(changed) })
      toast([task ? "Saved." : "Added.", ...warnings].join(" "))
      if (!task) go(taskLink(id))
    },
  })

/** Adds a task for an agent or a person. */
export const NewTask = () =>
  html`<button class="primary" onClick=${() => editTask()}><${Icon} name="plus" />New task</button>`

/** The tasks that are ticked. */
export const useSelection = () => {
  const [ids, setIds] = useState(/** @type {string[]} */ ([]))
  /**
   * A checkbox for some tasks.
   * @param {string[]} these
   * @param {string} label
   */
  const box = (these, label) => {
    const checked = these.every((id) => ids.includes(id))
    const others = ids.filter((id) => !these.includes(id))
    const onChange = () => setIds(checked ? others : [...others, ...these])
    return html`<input type="checkbox" aria-label=${label} checked=${checked} onChange=${onChange} />`
  }
  return { ids, box, clear: () => setIds([]) }
}

/** @param {{ selection: ReturnType<typeof useSelection>, statuses: ReadonlyArray<string> }} props */
export const BulkBar = ({ selection: { ids, clear }, statuses }) => {
  const subject = { targets: ids, what: counted(ids.length, "task"), after: clear }
  return (
    ids.length > 0 &&
    html`<div class="bulk" role="toolbar" aria-label="Selected tasks">
      <strong>${ids.length} selected</strong>
      <${Verbs} verbs=${["retry", "complete", "release", "cancel", "delete"]} subject=${subject} />
      <${MoveTo} statuses=${statuses} subject=${subject} />
      <button class="quiet" aria-label="Clear the selection" onClick=${clear}><${Icon} name="close" /></button>
    </div>`
  )
}
