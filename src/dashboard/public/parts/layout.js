/** What views are assembled from. */
import { useEffect } from "preact/hooks"
import { ago, exactly, number, sum } from "../format.js"
import { html } from "../html.js"
import { here, unfiltered } from "../router.js"
import { Icon } from "./icon.js"

/** @import { Children } from "../html.js" */

/** @param {{ title: string, above?: Children, beside?: Children, actions?: Children, children: Children }} props */
export const Page = ({ title, above, beside, actions, children }) => {
  useEffect(() => {
    document.title = `${title} · snap`
  }, [title])
  return html`
    <header class="page-head">
      <div>
        ${above && html`<div class="crumbs">${above}</div>`}
        <div class="page-title"><h1>${title}</h1>${beside}</div>
      </div>
      <div class="actions">${actions}</div>
    </header>
    ${children}`
}

/**
 * `flush` leaves out the padding, for a table or a drawing.
 * @param {{ title?: string, aside?: Children, flush?: boolean, children: Children }} props
 */
export const Card = ({ title, aside, flush, children }) => html`<section class="card" aria-label=${title}>
  ${title && html`<header><h2>${title}</h2><div class="actions">${aside}</div></header>`}
  ${flush ? children : html`<div class="card-body">${children}</div>`}
</section>`

/**
 * Says that there is nothing, and what to do next.
 * @param {{ icon: string, title: string, command?: string, children?: Children }} props
 */
export const Empty = ({ icon, title, command, children }) => html`<div class="empty">
  <${Icon} name=${icon} />
  <strong>${title}</strong>
  ${children && html`<p>${children}</p>`}
  ${command && html`<code class="command">${command}</code>`}
</div>`

/** An empty list whose filters are the cause. */
export const NoMatch = () =>
  html`<${Empty} icon="search" title="Nothing matches"><a href=${unfiltered()}>Clear the filters</a><//>`

/** @param {{ tone: string, icon?: string, action?: Children, children: Children }} props */
export const Notice = ({ tone, icon = tone, action, children }) =>
  html`<div class="notice ${tone}" role=${tone === "failed" ? "alert" : undefined}>
    <${Icon} name=${icon} /><div>${children}</div>${action}
  </div>`

/** @param {{ of: ReadonlyArray<string> }} props */
export const Warnings = ({ of }) =>
  of.map((text) => html`<${Notice} key=${text} tone="paused" icon="info"><strong>Warning.</strong> ${text}<//>`)

/**
 * Draws an answer once it is there, or says why it is not.
 * @template T
 * @param {{ data?: T, error?: string }} read
 * @param {(data: T) => Children} draw
 */
export const loaded = ({ data, error }, draw) => {
  if (error !== undefined) return html`<${Notice} tone="failed">${error}<//>`
  return data === undefined ? html`<div class="loading" role="status" aria-label="Loading" />` : draw(data)
}

/** @param {{ label: string, value: Children, note?: Children, href?: string, tone?: string }} props */
export const Stat = ({ label, value, note, href, tone }) => html`<${href ? "a" : "div"} class="stat" href=${href}>
  <span class="stat-label">${tone && html`<span class="tone ${tone}"><${Icon} name=${tone} /></span>`}${label}</span>
  <strong>${value}</strong>
  ${note && html`<span class="muted">${note}</span>`}
<//>`

/**
 * A sum in a list, with the reason for its mark as a tooltip.
 * @param {{ of: import("../format.js").Cost }} props
 */
export const Sum = ({ of }) => html`<span title=${of.costCaveat?.text}>${sum(of)}</span>`

/**
 * Names and values. Those with no value are left out.
 * @param {{ of: Record<string, Children> }} props
 */
export const Facts = ({ of }) => html`<dl class="facts">
  ${Object.entries(of).map(([name, value]) => (value || value === 0) && html`<div><dt>${name}</dt><dd>${value}</dd></div>`)}
</dl>`

/** @param {{ time: import("../format.js").Time }} props */
export const Ago = ({ time }) => html`<time title=${exactly(time)}>${ago(time)}</time>`

/** @param {{ tags: ReadonlyArray<string> }} props */
export const Tags = ({ tags }) => tags.map((tag) => html`<span class="tag">${tag}</span>`)

/**
 * @template Row
 * @typedef {{ head: Children, cell: (row: Row) => Children, style?: string, sort?: string | undefined }} Column
 * `style` holds classes: `wide` takes the spare width, `figure` aligns right, `optional` goes on a narrow screen.
 */

/**
 * @template Row
 * @param {ReadonlyArray<Row>} rows
 * @param {(row: Row, index: number) => unknown} keyOf
 * @param {ReadonlyArray<Column<Row>>} columns
 */
export const table = (rows, keyOf, columns) => html`<div class="scrolls"><table>
  <thead><tr>
    ${columns.map(({ head, style, sort }) => html`<th scope="col" class=${style} aria-sort=${sort}>${head}</th>`)}
  </tr></thead>
  <tbody>
    ${rows.map(
      (row, index) => html`<tr key=${keyOf(row, index)} data-row>
        ${columns.map(({ cell, style }) => html`<td class=${style}>${cell(row)}</td>`)}
      </tr>`,
    )}
  </tbody>
</table></div>`

/** @param {{ icon: string, label: string, to: string | false }} props */
const PageStep = ({ icon, label, to }) =>
  to
    ? html`<a class="button square" href=${to} aria-label=${label}><${Icon} name=${icon} /></a>`
    : html`<button class="square" disabled aria-label=${label}><${Icon} name=${icon} /></button>`

/**
 * `param` names the page's number in the address, for a view with several lists.
 * @param {{ of: { page: number, size: number, total: number }, param?: string }} props
 */
export const Pager = ({ of: { page, size, total }, param = "page" }) => {
  const last = Math.max(1, Math.ceil(total / size))
  if (last === 1 && page === 1) return null
  const range = page > last ? "None" : `${number((page - 1) * size + 1)}–${number(Math.min(total, page * size))}`
  return html`<nav class="pager" aria-label="Pages">
    <span>${range} of ${number(total)}</span>
    <${PageStep} icon="left" label="Previous page" to=${page > 1 && here({ [param]: Math.min(last, page - 1) })} />
    <${PageStep} icon="right" label="Next page" to=${page < last && here({ [param]: page + 1 })} />
  </nav>`
}

/**
 * Links that set one parameter. `look` is `tabs` or `segments`.
 * @param {{ param: string, current: string, look: string, options: Array<[string, Children]>, base?: (value: string) => string }} props
 */
export const Choices = ({ param, current, look, options, base = (value) => here({ [param]: value }) }) =>
  html`<nav class=${look} aria-label=${param}>
    ${options.map(
      ([value, label]) =>
        html`<a href=${base(value)} aria-current=${value === current ? "true" : undefined}>${label}</a>`,
    )}
  </nav>`
