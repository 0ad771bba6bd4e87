/** Replies as Markdown, for agents that ask for it. */
import * as Effect from "effect/Effect"
import { Project } from "../agents/project.ts"
import { isMap } from "../values/maps.ts"
import { markdownCell, markdownTable } from "../values/markdown.ts"

const textOf = (value: unknown): string => {
  if (value === undefined || value === null) return ""
  if (Array.isArray(value)) return value.map(textOf).join(", ")
  return typeof value === "object" ? JSON.stringify(value) : String(value)
}

/** A table of the given columns. */
export const recordTable = (
  columns: ReadonlyArray<string>,
  rows: ReadonlyArray<Readonly<Record<string, unknown>>>,
): string =>
  markdownTable(
    columns,
    rows.map((row) => columns.map((column) => textOf(row[column]))),
  )

/** Columns that a table of tasks can do without. */
const detail = new Set(["description", "description_truncated", "updated_at", "started_at", "claimed_at"])

const section = ([key, value]: readonly [string, unknown]): string | undefined => {
  if (isMap(value)) return `## ${key}\n\n${fields(value) || "None."}`
  if (!Array.isArray(value) || !value.some(isMap)) return undefined
  const rows = value.filter(isMap)
  const present = rows.flatMap((row) =>
    Object.keys(row).filter((column) => textOf(row[column]) !== "" && !detail.has(column)),
  )
  return `## ${key}\n\n${recordTable([...new Set(present)], rows)}`
}

const fields = (body: object): string =>
  Object.entries(body)
    .filter(([, value]) => value !== undefined && value !== null)
    .map(([key, value]) => `- **${key}**: ${textOf(value).replaceAll("\n", "\n  ") || "none"}`)
    .join("\n")

/** Plain fields as a list, then a section for each map and a table for each list of records. */
export const toMarkdown = (title: string, body: object): string => {
  const entries = Object.entries(body)
  const plain = Object.fromEntries(entries.filter((entry) => section(entry) === undefined))
  return [`# ${markdownCell(title)}`, fields(plain), ...entries.map(section)].filter(Boolean).join("\n\n")
}

/** Whether the caller, or else the project, wants Markdown. */
export const wantsMarkdown = (format: string | undefined): Effect.Effect<boolean, never, Project> =>
  Project.useSync(({ config }) => ["markdown", "md"].includes(format ?? config.server?.default_format ?? "json"))

/** A reply in the wanted format. */
export const formatted = (
  format: string | undefined,
  title: string,
  body: object,
): Effect.Effect<object, never, Project> =>
  Effect.map(wantsMarkdown(format), (wanted) =>
    wanted ? { format: "markdown", content: toMarkdown(title, body) } : body,
  )
