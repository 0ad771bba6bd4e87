/** What a task has left behind: output, attempts, calls, checkpoints, attachments and history. */
import { useLayoutEffect, useRef, useState } from "preact/hooks"
import { act, useRead } from "../data.js"
import { elapsed, exactly, money, number } from "../format.js"
import { html } from "../html.js"
import { params } from "../router.js"
import { ask, Field } from "./dialog.js"
import { SelectFilter } from "./filters.js"
import { Icon } from "./icon.js"
import { Ago, Card, Empty, loaded, table } from "./layout.js"
import { Status } from "./status.js"
import { Code, Json, Thrown } from "./values.js"

/** @import { Children } from "../html.js" */
/** @typedef {import("../../api/reads.ts").Reads["task"]} TaskData */

/**
 * The first of a list, and a button that shows more.
 * @template T
 * @param {ReadonlyArray<T>} all
 */
export const useFew = (all, atFirst = 10) => {
  const [count, setCount] = useState(atFirst)
  const more =
    all.length > count &&
    html`<button class="more" onClick=${() => setCount(count + 50)}>Show more (${number(all.length - count)})</button>`
  return { shown: all.slice(0, count), more }
}

/**
 * Keeps the end in view, unless the reader has scrolled up.
 * @param {{ chunks: ReadonlyArray<{ stream: string, text: string }> }} props
 */
const Terminal = ({ chunks }) => {
  const [box, follows] = [useRef(/** @type {HTMLElement | null} */ (null)), useRef(true)]
  useLayoutEffect(() => {
    if (follows.current) box.current?.scrollTo(0, box.current.scrollHeight)
  }, [chunks])
  /** @param {{ currentTarget: HTMLElement }} event */
  const onScroll = ({ currentTarget: { scrollHeight, scrollTop, clientHeight } }) => {
    follows.current = scrollHeight - scrollTop - clientHeight < 24
  }
  return html`<pre class="terminal" ref=${box} onScroll=${onScroll} tabindex="0" role="log">
    ${chunks.map(({ stream, text }) => html`<span class=${stream}>${text}</span>`)}
  </pre>`
}

/** @param {{ task: TaskData }} props */
export const Output = ({ task }) => {
  const earlier = task.history
    .filter(({ attempt }) => attempt < task.attempts)
    .slice(-50)
    .reverse()
  const options = [["", "Latest attempt"], ...earlier.map(({ attempt }) => [`${attempt}`, `Attempt ${attempt}`])]
  const picker = earlier.length > 0 && html`<${SelectFilter} param="attempt" label="Attempt" options=${options} />`
  return html`<${Card} title="Output" aside=${picker} flush>
    ${loaded(useRead("output", { task: task.id, attempt: params().attempt }), ({ chunks }) =>
      chunks.length > 0
        ? html`<${Terminal} chunks=${chunks} />`
        : html`<p class="card-body muted">${task.category === "active" ? "Nothing has been printed yet." : "This attempt printed nothing."}</p>`,
    )}
  <//>`
}

/** @param {TaskData["history"][number]} attempt */
const ending = ({ error, signal, exitCode, worker }) => {
  if (error) return html`<details><summary>${error.message}</summary><${Thrown} error=${error} /></details>`
  return html`<span class="muted">${signal ?? (exitCode ? `exit code ${exitCode}` : worker)}</span>`
}

/** @param {{ task: TaskData }} props */
export const Attempts = ({ task }) => {
  const { shown, more } = useFew(task.history.toReversed())
  return html`<${Card} title="Attempts" flush>
    ${table(shown, ({ attempt }) => attempt, [
      { head: "#", style: "muted", cell: ({ attempt }) => attempt },
      { head: "Outcome", cell: ({ ending }) => html`<${Status} of=${{ status: ending }} />` },
      { head: "Error or worker", style: "wide", cell: ending },
      {
        head: "Memory",
        style: "figure optional muted",
        cell: ({ peakMemory }) => peakMemory && `${Math.round(peakMemory / 2 ** 20)} MB`,
      },
      { head: "Duration", style: "figure", cell: (each) => elapsed(each.startedAt, each.endedAt) },
      { head: "Started", style: "figure optional muted", cell: (each) => html`<${Ago} time=${each.startedAt} />` },
    ])}
    ${more}
  <//>`
}

/**
 * A row whose content is drawn, and so fetched, only once it is opened.
 * @param {{ name: string, note: Children, startsOpen?: boolean, children: Children }} props
 */
const Drawer = ({ name, note, startsOpen = false, children }) => {
  const [isOpen, setOpen] = useState(startsOpen)
  /** @param {{ currentTarget: HTMLDetailsElement }} event */
  const onToggle = (event) => setOpen(event.currentTarget.open)
  return html`<details class="drawer" open=${isOpen} onToggle=${onToggle}>
    <summary><${Icon} name="right" /><span class="name"><span>${name}</span></span><span class="muted">${note}</span></summary>
    ${isOpen && children}
  </details>`
}

/** @param {{ task: TaskData }} props */
export const Checkpoints = ({ task }) => {
  const { shown, more } = useFew(task.checkpoints.toReversed())
  return html`<${Card} title="Checkpoints" flush>
    ${shown.map(
      ({ kind, step, state, attempt, savedAt }) =>
        html`<${Drawer} key="${kind} ${step}" name=${step} note=${html`${kind} of attempt ${attempt} · <${Ago} time=${savedAt} />`}><${Json} value=${state} /><//>`,
    )}
    ${more}
  <//>`
}

/** @param {{ task: string, type: string, sequence: number }} props */
const Content = (props) =>
  loaded(
    useRead("attachment", props),
    ({ content }) => html`<${Code} text=${content ?? "Its file cannot be shown as text."} />`,
  )

/** @param {{ task: TaskData }} props */
export const Attachments = ({ task }) => {
  const { shown, more } = useFew(task.attachments.toSorted((a, b) => b.createdAt - a.createdAt))
  const addNote = () =>
    ask({
      title: "Add a note",
      confirm: "Add note",
      body: html`<${Field} label="Note" name="content" rows="4" required hint="Agents see it among the task's attachments." />`,
      submit: ({ content }) => act("note", { task: task.id, content }),
    })
  return html`<${Card} title="Attachments" aside=${task.kind === "agent" && html`<button class="plain" onClick=${addNote}>Add a note</button>`} flush>
    ${shown.length === 0 && html`<${Empty} icon="file" title="Nothing is attached">Plans, notes and results appear here.<//>`}
    ${shown.map(
      ({ type, sequence, name, mime, filePath, createdAt }) =>
        html`<${Drawer} key="${type} ${sequence}" name=${[type, name || filePath].filter(Boolean).join(": ")} startsOpen=${type === "note"}
            note=${html`<span class="optional">${mime} · </span><${Ago} time=${createdAt} />`}>
          <${Content} task=${task.id} type=${type} sequence=${sequence} />
        <//>`,
    )}
    ${more}
  <//>`
}

/**
 * What an event changed.
 * @param {{ of: { status: string | null, phase: string | null } }} props
 */
export const Change = ({ of }) =>
  of.status === null
    ? of.phase && html`<span class="tag">phase: ${of.phase}</span>`
    : html`<${Status} of=${of} still />`

/** @param {{ task: TaskData }} props */
export const History = ({ task }) => {
  const { shown, more } = useFew(task.events.toReversed())
  return (
    shown.length > 0 &&
    html`<${Card} title="History" flush>
      <ul class="items history">
        ${shown.map(
          (event) => html`<li>
            <span><${Change} of=${event} /></span>
            <div class="muted">${[event.worker, event.reason].filter(Boolean).join(" · ")}</div>
            <time class="muted" title=${exactly(event.at)}>${new Date(event.at).toDateString() === new Date().toDateString() ? new Date(event.at).toLocaleTimeString() : exactly(event.at)}</time>
          </li>`,
        )}
      </ul>
      ${more}
    <//>`
  )
}

/** @param {number | null} count */
const tokens = (count) => (count === null ? "" : number(count))

/** @param {{ task: TaskData }} props */
export const Calls = ({ task: { calls, callCount, number: num } }) => {
  const { shown, more } = useFew(calls.map((call, index) => ({ ...call, index })).reverse())
  const rest = html`<p class="card-body muted">
    These are the latest ${number(calls.length)}. <code>snap show ${num} --calls ${callCount}</code> lists them all.
  </p>`
  return html`<${Card} title="Calls" aside=${html`<span class="muted">${number(callCount)}</span>`} flush>
    ${table(shown, ({ index }) => index, [
      { head: "Time", cell: ({ at }) => html`<${Ago} time=${at} />` },
      { head: "Attempt", style: "optional figure", cell: ({ attempt }) => attempt },
      {
        head: "Model",
        style: "wide",
        cell: ({ model, origin }) =>
          html`${model} ${origin !== "metered" && html`<span class="muted">(${origin})</span>`}`,
      },
      { head: "In", style: "optional figure", cell: (call) => tokens(call.inputTokens) },
      { head: "Cached", style: "optional figure", cell: (call) => tokens(call.cacheReadTokens || null) },
      { head: "Out", style: "optional figure", cell: (call) => tokens(call.outputTokens) },
      {
        head: "Cost",
        style: "figure",
        cell: (call) => (call.pending && call.costUsd === null ? "pending" : money(call.costUsd)),
      },
    ])}
    ${more || (calls.length < callCount && rest)}
  <//>`
}
