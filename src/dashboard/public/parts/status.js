/** A status is always a shape and a word, with colour as the third sign. */
import { number, total } from "../format.js"
import { html } from "../html.js"
import { Icon } from "./icon.js"

/** @import { Category } from "../../../graph/status.ts" */
/** @typedef {ReadonlyArray<{ status: string, category: Category, count: number }>} Counts */

/**
 * In the order of a task's life.
 * @type {ReadonlyArray<Category>}
 */
export const categories = ["waiting", "active", "paused", "succeeded", "failed", "cancelled"]

/**
 * The looks of runs' statuses and of attempts' outcomes.
 * @type {Record<string, Category>}
 */
const tones = {
  running: "active",
  paused: "paused",
  completed: "succeeded",
  expanded: "succeeded",
  suspended: "waiting",
  postponed: "waiting",
  failed: "failed",
  timed_out: "failed",
  lost: "failed",
}

/** @param {string} outcome */
export const toneOf = (outcome) => tones[outcome] ?? "cancelled"

/** @param {{ status: string, ready?: boolean }} task */
export const statusWord = ({ status, ready }) => (ready ? "ready" : status.replaceAll("_", " "))

/**
 * `still` is for history, where nothing is going on any more.
 * @param {{ of: { status: string, category?: Category, ready?: boolean }, still?: boolean }} props
 */
export const Status = ({ of, still }) => {
  const tone = of.category ?? toneOf(of.status)
  return html`<span class="status ${tone} ${still ? "still" : ""}"><${Icon} name=${tone} />${statusWord(of)}</span>`
}

/**
 * @param {Counts} counts
 * @param {Category} category
 */
export const countIn = (counts, category) => total(counts.filter((each) => each.category === category))

/** @type {ReadonlyArray<Category>} */
const doneFirst = ["succeeded", "failed", "cancelled", "active", "paused", "waiting"]

/** @param {Counts} counts */
const present = (counts) =>
  doneFirst.map((category) => ({ category, count: countIn(counts, category) })).filter(({ count }) => count > 0)

/** @param {{ counts: Counts }} props */
export const StatusBar = ({ counts }) => html`<span class="bar" aria-hidden="true">
  ${present(counts).map(({ category, count }) => html`<i key=${category} class=${category} style=${{ flexGrow: count }} />`)}
</span>`

/** @param {{ counts: Counts }} props */
export const StatusCounts = ({ counts }) => html`<span class="counts">
  ${present(counts).map(
    ({ category, count }) => html`<span key=${category} class="tone ${category}" title="${number(count)} ${category}">
      <${Icon} name=${category} />${number(count)}<span class="unseen"> ${category}</span>
    </span>`,
  )}
</span>`
