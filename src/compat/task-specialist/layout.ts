/** The tables and the board of `snap task`. Pure. */

import { oneLine, paint, type Style } from "../../cli/output.ts"
import { markdownTable } from "../../values/markdown.ts"
import type { Row } from "./rows.ts"

const lengthOf = (text: string): number => Array.from(text).length
const padded = (text: string, width: number): string => text + " ".repeat(Math.max(0, width - lengthOf(text)))

/** The first characters of a text, on one line. */
export const start = (text: string, length: number): string => Array.from(oneLine(text)).slice(0, length).join("")

type Cell = string | number | null

/** A header, a dashed rule and rows. A cell that is wider than its column is kept whole. */
const columns = (
  header: ReadonlyArray<string>,
  widths: ReadonlyArray<number>,
  rows: ReadonlyArray<ReadonlyArray<Cell>>,
): Array<string> =>
  [header, widths.map((width) => "-".repeat(width)), ...rows].map((cells) =>
    cells
      .map((cell, index) => padded(oneLine(String(cell ?? "-")), widths[index] ?? 0))
      .join("  ")
      .trimEnd(),
  )

const signs: Partial<Record<Row["status"], string>> = {
  done: "✔ ",
  in_progress: "▶ ",
  blocked: "⛔ ",
  failed: "✗ ",
  cancelled: "✗ ",
}

/** What `list` prints. */
export const listTable = (rows: ReadonlyArray<Row>): Array<string> => {
  const text = (row: Row): string => `${signs[row.status] ?? "  "}${start(row.request_text, 50)}`
  return columns(
    ["id", "task", "status", "priority", "project", "assignee", "due_date", "tags"],
    [4, 42, 12, 8, 13, 13, 10, 15],
    rows.map((row) => [row.id, text(row), row.status, row.priority, row.project, row.assignee, row.due_date, row.tags]),
  )
}

/** What `heartbeat` prints. */
export const stalledTable = (rows: ReadonlyArray<Row>): Array<string> =>
  columns(
    ["id", "description", "assignee", "due_date", "tags", "last_updated"],
    [4, 42, 13, 10, 15, 19],
    rows.map((row) => [row.id, start(row.request_text, 42), row.assignee, row.due_date, row.tags, row.last_updated]),
  )

const parts = (...pieces: ReadonlyArray<string | null>): string => oneLine(pieces.filter(Boolean).join(" "))
const boxes: Partial<Record<Row["status"], string>> = {
  done: "x",
  in_progress: "/",
  blocked: "!",
  failed: "-",
  cancelled: "-",
}

/** A line of `list --format=chat`. */
export const chatLine = (row: Row): string =>
  parts(
    `- [${boxes[row.status] ?? " "}] **#${row.id}: ${row.request_text}** (Priority: ${row.priority})`,
    row.project && `[${row.project}]`,
    row.assignee && `(@${row.assignee})`,
    row.due_date && `(Due: ${row.due_date})`,
    row.tags && `(Tags: ${row.tags})`,
  )

/** What `export` prints. */
export const exportTable = (rows: ReadonlyArray<Row>): string => {
  const header = ["ID", "Project", "Status", "Priority", "Assignee", "Due", "Tags", "Description"]
  const body = rows.map((row) => [
    row.id,
    row.project,
    row.status,
    row.priority,
    row.assignee,
    row.due_date,
    row.tags,
    row.request_text,
  ])
  return markdownTable(
    header,
    body.map((cells) => cells.map((cell) => oneLine(String(cell ?? "-")))),
  )
}

const boardColumns: ReadonlyArray<readonly [string, Style, ReadonlyArray<Row["status"]>]> = [
  ["PENDING", "yellow", ["pending"]],
  ["IN PROGRESS", "blue", ["in_progress"]],
  ["DONE", "green", ["done", "failed", "cancelled"]],
  ["BLOCKED", "red", ["blocked"]],
]
const boardWidth = 29

const card = (row: Row): string => {
  const sign = row.status === "failed" || row.status === "cancelled" ? "✗" : null
  const text = parts(
    sign,
    row.request_text,
    row.assignee && `(@${row.assignee})`,
    row.due_date && `(Due: ${row.due_date})`,
    row.tags && `(${row.tags})`,
  )
  return `[${row.id}] ${lengthOf(text) > 23 ? `${start(text, 20)}...` : text}`
}

/** What `board` prints. A column grows only if a long number needs it to. */
export const board = (rows: ReadonlyArray<Row>): Array<string> => {
  const lanes = boardColumns.map(([title, style, statuses]) => {
    const cards = rows.filter((row) => statuses.includes(row.status)).map(card)
    return { title, style, cards, width: cards.reduce((widest, text) => Math.max(widest, lengthOf(text)), boardWidth) }
  })
  const rule = (left: string, middle: string, right: string): string =>
    left + lanes.map(({ width }) => "─".repeat(width + 2)).join(middle) + right
  const line = (cell: (lane: (typeof lanes)[number]) => string): string => `│ ${lanes.map(cell).join(" │ ")} │`
  const height = Math.max(...lanes.map((lane) => lane.cards.length))
  return [
    rule("┌", "┬", "┐"),
    line(({ title, style, width }) => paint(style, padded(title, width))),
    rule("├", "┼", "┤"),
    ...Array.from({ length: height }, (_, index) => line(({ cards, width }) => padded(cards[index] ?? "", width))),
    rule("└", "┴", "┘"),
  ]
}
