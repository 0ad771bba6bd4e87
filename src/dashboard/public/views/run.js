import { useRead } from "../data.js"
import { counted, elapsed, exactly, hasCost, money, number, sum, total } from "../format.js"
import { html } from "../html.js"
import { editBudget } from "../parts/budget.js"
import { perform, Verbs } from "../parts/changes.js"
import { Graph } from "../parts/graph.js"
import { Ago, Card, Choices, Empty, loaded, Notice, Page, Stat, Warnings } from "../parts/layout.js"
import { fileName } from "../parts/rows.js"
import { countIn, Status, StatusBar, StatusCounts } from "../parts/status.js"
import { TaskList } from "../parts/task-list.js"
import { Timeline } from "../parts/timeline.js"
import { Json } from "../parts/values.js"
import { link, params, runLink, taskLink } from "../router.js"

/** @typedef {import("../../api/reads.ts").Reads["run"]} RunData */

/** @param {{ run: string }} props */
const RunGraph = ({ run }) =>
  loaded(useRead("graph", { run, open: params().open }), (drawing) =>
    drawing.tasks.length + drawing.folds.length === 0
      ? html`<${Card}><${Empty} icon="graph" title="This run has no tasks" /><//>`
      : html`<${Card} flush><${Graph} drawing=${drawing} run=${run} /><//>`,
  )

/** @param {{ run: string }} props */
const Values = ({ run }) =>
  loaded(
    useRead("runValues", { run }),
    ({ params: given, result }) => html`<div class="halves">
      <${Card} title="Parameters" flush><${Json} value=${given} /><//>
      <${Card} title="Result" flush>
        ${result === undefined ? html`<${Empty} icon="waiting" title="No result">A run has one once it has completed.<//>` : html`<${Json} value=${result} />`}
      <//>
    </div>`,
  )

const tabs = [
  { name: "", label: "Graph", view: RunGraph },
  { name: "timeline", label: "Timeline", view: Timeline },
  { name: "tasks", label: "Tasks", view: TaskList },
  { name: "result", label: "Result", view: Values },
]

/** @param {{ outlook: NonNullable<RunData["outlook"]> }} props */
const LikelyTotal = ({ outlook: { likelyTotalUsd, remainingTasks, tasksWithoutBasis } }) => {
  const note =
    tasksWithoutBasis > 0
      ? `No basis yet for ${number(tasksWithoutBasis)} of ${counted(remainingTasks, "task")} to go`
      : `With ${counted(remainingTasks, "task")} to go`
  return html`<${Stat} label="Likely total" value=${money(likelyTotalUsd)} note=${note} />`
}

/** @param {{ run: RunData }} props */
const Figures = ({ run }) => {
  const { id, counts, createdAt, endedAt, costCaveat, outlook, budget, file } = run
  const reserved = outlook?.reservedUsd ? `, ${money(outlook.reservedUsd)} reserved` : ""
  const hasMoney = hasCost(run) || reserved !== "" || Boolean(outlook?.likelyTotalUsd)
  const limit = html`<button class="plain" onClick=${() => editBudget(budget ?? { scope: `run:${id}` })}>
    ${budget ? `of a ${money(budget.limitUsd)} budget` : "Set a budget"}
  </button>`
  return html`<div class="stats">
    <${Stat} label="Succeeded" value="${number(countIn(counts, "succeeded"))} of ${number(total(counts))}"
      note=${html`<span class="line"><${StatusBar} counts=${counts} /><${StatusCounts} counts=${counts} /></span>`} />
    <${Stat} label="Duration" value=${elapsed(createdAt, endedAt)} note=${endedAt ? html`Ended <${Ago} time=${endedAt} />` : "So far"} />
    <${Stat} label="Cost" value=${sum(run)} note=${html`${limit}${reserved}${costCaveat && `; ${costCaveat.text}`}`} />
    ${outlook && hasMoney && html`<${LikelyTotal} outlook=${outlook} />`}
    <${Stat} label="Started" value=${html`<${Ago} time=${createdAt} />`} note=${html`<span title=${file}>${fileName(file) ?? exactly(createdAt)}</span>`} />
  </div>`
}

/** @param {RunData} run */
const verbsFor = ({ counts, endedAt }) => [
  ...(counts.some(({ category, status }) => category === "failed" || status === "cancelled") ? ["retry"] : []),
  ...(countIn(counts, "paused") > 0 ? ["resume"] : endedAt === null ? ["pause"] : []),
  ...(endedAt === null ? ["cancel"] : []),
]

/**
 * One run: its graph, its timeline, its tasks and its result.
 * @param {{ id: string }} props
 */
export const Run = ({ id }) => {
  const read = useRead("run", { run: id })
  const run = read.data
  const tab = tabs.find(({ name }) => name === params().tab) ?? tabs[0]
  return html`<${Page} title=${id} above=${html`<a href="/runs">Runs</a>`} beside=${run && html`<${Status} of=${run} />`}
    actions=${run && html`<${Verbs} verbs=${verbsFor(run)} subject=${{ targets: [id], what: "the run" }} leads />`}>
    ${loaded(
      read,
      (data) => html`
        <${Figures} run=${data} />
        ${data.holdUp && html`<${Notice} tone="paused" icon="info"><a href=${taskLink(data.holdUp.id)}><strong>${data.holdUp.name}</strong></a>: ${data.holdUp.why}<//>`}
        ${data.tolerated > 0 && html`<${Notice} tone="paused" icon="info">Tolerated: the run can do without ${counted(data.tolerated, "task")} that did not succeed.<//>`}
        <${Warnings} of=${data.warnings} />
        ${data.awaited.map((task) => {
          const complete = () => perform("complete", { targets: [task.id], what: `#${task.number}` })
          return html`<${Notice} key=${task.id} tone="accent" icon="agent" action=${html`<button class="primary" onClick=${complete}>Complete</button>`}>
            <a href=${taskLink(task.id)}><strong>${task.name}</strong></a> waits for an agent or a person.
          <//>`
        })}
        <${Choices} param="tab" look="tabs" current=${tab?.name} options=${tabs.map(({ name, label }) => [name, label])}
          base=${(/** @type {string} */ name) => link(runLink(id), { tab: name })} />
        <${tab?.view} run=${id} />`,
    )}
  <//>`
}
