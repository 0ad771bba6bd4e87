import { useRead } from "../data.js"
import { compact, counted, money, number, percent, sum } from "../format.js"
import { html } from "../html.js"
import { BudgetBar, editBudget } from "../parts/budget.js"
import { Columns, chosenPeriod } from "../parts/charts.js"
import { Ago, Card, Empty, loaded, Page, Pager, Stat, table } from "../parts/layout.js"
import { Spenders } from "../parts/spenders.js"
import { params } from "../router.js"

/** @typedef {import("../../api/reads.ts").Reads["estimates"]} History */

const Budgets =
  () => html`<${Card} title="Budgets" aside=${html`<button class="plain" onClick=${() => editBudget()}>Set a budget</button>`} flush>
  ${loaded(useRead("budgets", { page: params().budgets }), (list) =>
    list.total === 0
      ? html`<${Empty} icon="money" title="No budget is set" command="snap budget set day 20">Work pauses before it overspends one.<//>`
      : html`<div class="card-body">${list.rows.map((budget) => html`<${BudgetBar} key=${budget.scope} budget=${budget} />`)}</div>
          <${Pager} of=${list} param="budgets" />`,
  )}
<//>`

const verdicts = { optimistic: "below", expected: "within", over_pessimistic: "above" }

/** @param {History} history */
const estimateTable = ({ rows }) => {
  const most = Math.max(...rows.flatMap((row) => [row.pessimistic_cost, row.actual_cost]))
  /** @param {number} usd */
  const at = (usd) => `${(usd / most) * 100}%`
  return table(rows, ({ id }) => id, [
    { head: "Ended", style: "muted", cell: ({ timestamp }) => timestamp && html`<${Ago} time=${timestamp} />` },
    {
      head: "Size",
      style: "optional",
      cell: ({ size, steps }) => html`<span class="tag" title=${steps.join(", ")}>${size}</span>`,
    },
    {
      head: html`<span class="legend"><span><i class="swatch range" />range</span><span class="optional"><i class="expected" />expected</span><span><i class="actual" />actual</span></span>`,
      style: "wide",
      cell: (row) => html`<div class="interval" aria-hidden="true">
        <i class="range" style=${{ left: at(row.optimistic_cost), width: at(row.pessimistic_cost - row.optimistic_cost) }} />
        <i class="expected" style=${{ left: at(row.expected_cost) }} />
        <i class="actual" style=${{ left: at(row.actual_cost) }} />
      </div>`,
    },
    {
      head: "Range",
      style: "figure optional muted",
      cell: (row) => `${money(row.optimistic_cost)} – ${money(row.pessimistic_cost)}`,
    },
    { head: "Expected", style: "figure optional", cell: (row) => money(row.expected_cost) },
    { head: "Actual", style: "figure", cell: (row) => html`<strong>${money(row.actual_cost)}</strong>` },
    {
      head: "Fell",
      style: "optional",
      cell: ({ band_hit: band, ignored }) =>
        ignored
          ? html`<span class="muted" title=${ignored}>not counted</span>`
          : band &&
            html`<span class="tone ${band === "over_pessimistic" ? "failed" : "waiting"}">${verdicts[band]}</span>`,
    },
  ])
}

const Estimates = () => {
  const read = useRead("estimates", { page: params().estimates })
  const within = read.data?.accuracy.pct_within_expected ?? null
  return html`<${Card} title="Estimates against actuals" aside=${within !== null && html`<span class="muted">${percent(within)} within their range</span>`} flush>
    ${loaded(read, (history) =>
      history.total === 0
        ? html`<${Empty} icon="chart" title="No estimate has an actual yet" command="snap estimate --help">Estimate a plan, do the work, and report what it cost.<//>`
        : html`${estimateTable(history)}<${Pager} of=${history} param="estimates" />`,
    )}
  <//>`
}

/** Where the money went, what caps it, and how well it was foreseen. */
export const Spend = () => {
  const period = chosenPeriod("30d")
  const { since, unit, count } = period
  return html`<${Page} title="Spend" actions=${period.picker}>
    ${loaded(
      useRead("spend", { since }),
      ({ total, series }) => html`
        <div class="stats">
          <${Stat} label="Spent" value=${sum(total)} note=${total.costCaveat?.text ?? `In ${counted(count, unit)}`} />
          <${Stat} label="Per ${unit}" value=${sum({ ...total, costUsd: total.costUsd && total.costUsd / count })} note="On average" />
          <${Stat} label="Tokens" value=${compact(total.inputTokens + total.outputTokens)} note="${compact(total.inputTokens)} in, ${compact(total.outputTokens)} out" />
          <${Stat} label="Calls and reports" value=${number(total.entries)} note=${total.unpriced > 0 ? `${number(total.unpriced)} unpriced, not in the sums` : "None unpriced"} />
        </div>
        <div class="with-side even">
          <${Card} title="Over time">
            ${
              total.entries === 0
                ? html`<${Empty} icon="money" title="Nothing was spent in this period" command="snap run workflows/summarize-documents.ts">The LLM calls of tasks are metered by themselves.<//>`
                : html`<${Columns} columns=${period.columns(series, [({ costUsd }) => costUsd])} series=${[{ name: "spent", tone: "accent" }]} format=${money} />`
            }
          <//>
          <${Budgets} />
        </div>
        ${total.entries > 0 && html`<div class="halves">${["model", "name", "agent", "run"].map((by) => html`<${Spenders} by=${by} since=${since} />`)}</div>`}`,
    )}
    <${Estimates} />
  <//>`
}
