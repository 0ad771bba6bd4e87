/** Budgets as bars, and changing them. */
import { act } from "../data.js"
import { counted, money, percent } from "../format.js"
import { html } from "../html.js"
import { runLink, taskLink } from "../router.js"
import { ask, Field, toast } from "./dialog.js"

/** @import { Budget } from "../../../spend/budgets.ts" */

/** @param {string} scope */
const scopeName = (scope) => {
  const [, kind, id = ""] = /^(run|task):(.*)$/s.exec(scope) ?? []
  if (kind === "run") return html`<a href=${runLink(id)}>Run ${id}</a>`
  if (kind === "task") return html`<a href=${taskLink(`#${id}`)}>Task #${id}</a>`
  return scope === "day" ? "Today (UTC)" : "This month (UTC)"
}

/** @param {{ scope?: string, limitUsd?: number }} [budget] */
export const editBudget = ({ scope, limitUsd } = {}) =>
  ask({
    title: limitUsd === undefined ? "Set a budget" : "Change the budget",
    confirm: "Save",
    body: html`
      ${scope === undefined && html`<${Field} label="For" name="scope" value="day" required hint="day, month, a run's id, or a task's number." />`}
      <${Field} label="Limit in US dollars" name="usd" value=${limitUsd} inputmode="decimal" required=${limitUsd === undefined}
        hint=${limitUsd !== undefined && "Leave it empty to remove the budget."} />`,
    submit: async (answers) => {
      const { resumed } = await act("budget", { scope: scope ?? answers.scope, usd: answers.usd?.trim() || undefined })
      toast(resumed > 0 ? `Saved. ${counted(resumed, "paused task")} will try again.` : "Saved.")
    },
  })

/** @param {{ budget: Budget }} props */
export const BudgetBar = ({ budget }) => {
  const { scope, limitUsd, spentUsd, reservedUsd, leftUsd, strict, costCaveat } = budget
  const share = limitUsd > 0 ? spentUsd / limitUsd : 1
  const tone = share >= 1 ? "failed" : share >= 0.8 ? "paused" : "accent"
  return html`<div class="budget">
    <span class="bars-label">${scopeName(scope)}</span>
    <span class="figure">${money(spentUsd)} <span class="muted">of ${money(limitUsd)}${strict && ", strict"}</span></span>
    <span class="bar" role="meter" aria-label="Spent" aria-valuenow=${Math.min(100, Math.round(share * 100))}>
      ${share > 0 && html`<i class=${tone} style=${{ width: percent(share) }} />`}
      ${reservedUsd > 0 && html`<i class="reserved" style=${{ width: percent(reservedUsd / limitUsd) }} />`}
    </span>
    <small>${share >= 1 ? "Used up" : `${percent(share)} used, ${money(leftUsd)} left`}${reservedUsd > 0 && `, ${money(reservedUsd)} reserved`}${costCaveat && ` (${costCaveat.text})`}</small>
    <button class="plain" onClick=${() => editBudget(budget)}>Change</button>
  </div>`
}
