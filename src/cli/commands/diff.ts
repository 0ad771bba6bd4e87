import * as Argument from "effect/cli/Argument"
import * as Command from "effect/cli/Command"
import * as Flag from "effect/cli/Flag"
import * as Effect from "effect/Effect"
import { diffDumps, shownKey, type TableDiff } from "../../transfer/diff.ts"
import { readSource } from "../../transfer/source.ts"
import type { Entry } from "../../transfer/to-snapshot.ts"
import { withTransfer } from "../../transfer/transfer.ts"
import { loadVocabulary } from "../../transfer/vocabulary.ts"
import { counted } from "../../values/counted.ts"
import { withExistingDatabase } from "../database.ts"
import { configFlag, dbFlag, jsonFlag, optionalArgument, toggle } from "../flags.ts"
import { oneLine, paint, print, printJson } from "../output.ts"
import { maxSizeFlag, tablesFlag } from "../transfer-flags.ts"

const sizeOf = ({ added, removed, modified }: TableDiff): number => added.length + removed.length + modified.length

const keyText = (key: unknown): string => oneLine([key].flat().join(" "))
const valueText = (value: unknown): string => oneLine(JSON.stringify(value), 100)

const rowText = (table: string, row: Entry): string => {
  const about = table === "task_sequence" ? `${row.task_id} ${row.status ?? row.phase}` : (row.title ?? "")
  return `${keyText(shownKey(table, row))}  ${oneLine(String(about), 80)}`.trimEnd()
}

const tableText = (table: string, { added, removed, modified }: TableDiff, isBrief: boolean): Array<string> => {
  const counts = `${paint("bold", table)}: ${added.length} added, ${removed.length} removed, ${modified.length} modified`
  if (isBrief) return [counts]
  return [
    counts,
    ...added.map((row) => paint("green", `  + ${rowText(table, row)}`)),
    ...removed.map((row) => paint("red", `  - ${rowText(table, row)}`)),
    ...modified.flatMap(({ key, changes }) => [
      paint("yellow", `  ~ ${keyText(key)}`),
      ...changes.map(
        (each) => `      ${oneLine(each.field)}: ${valueText(each.old_value)} -> ${valueText(each.new_value)}`,
      ),
    ]),
  ]
}

/** `snap diff`. */
export const command = Command.make(
  "diff",
  {
    source: Argument.String("source").pipe(Argument.withDescription("A snapshot, or a database file")),
    target: optionalArgument("target", "What to compare it with (default: the database)"),
    format: Flag.Literals("format", ["text", "json", "summary"]).pipe(
      Flag.withAlias("f"),
      Flag.withDescription("How to show it (default: text)"),
      Flag.withDefault("text"),
    ),
    tables: tablesFlag,
    summaryOnly: toggle("summary-only", "Only count the changes"),
    includeUnchanged: toggle("include-unchanged", "Also list the tables that are the same"),
    maxSize: maxSizeFlag,
    config: configFlag,
    json: jsonFlag,
    db: dbFlag,
  },
  Effect.fnUntraced(function* (flags) {
    const vocabulary = yield* loadVocabulary(flags)
    const source = yield* readSource(flags.source, vocabulary, flags.maxSize)
    const other = flags.target === undefined ? undefined : yield* readSource(flags.target, vocabulary, flags.maxSize)
    const target = other?.name ?? "database"
    const compared = other
      ? diffDumps(source.dump, other.dump)
      : yield* withExistingDatabase(flags.db)(withTransfer((transfer) => transfer.diff(source)))
    const tables = compared.filter(
      ([table, diff]) => (flags.tables?.includes(table) ?? true) && (flags.includeUnchanged || sizeOf(diff) > 0),
    )

    const isBrief = flags.summaryOnly || flags.format === "summary"
    if (flags.json || flags.format === "json") {
      const counts = ({ added, removed, modified }: TableDiff) => ({
        added: added.length,
        removed: removed.length,
        modified: modified.length,
      })
      return yield* printJson({
        source_label: source.name,
        target_label: target,
        tables: Object.fromEntries(tables.map(([table, diff]) => [table, isBrief ? counts(diff) : diff])),
      })
    }
    const total = tables.reduce((sum, [, diff]) => sum + sizeOf(diff), 0)
    const verdict = total === 0 ? "No differences" : counted(total, "difference")
    const lines = tables.flatMap(([table, diff]) => tableText(table, diff, isBrief))
    yield* print([...lines, oneLine(`${verdict} from ${source.name} to ${target}.`)].join("\n"))
  }),
).pipe(
  Command.withDescription("Show what differs between a snapshot and the database, or another snapshot"),
  Command.withExamples([
    { command: "snap diff monday.json", description: "What has changed since that export" },
    { command: "snap diff a.json b.json.gz --tables tasks --json", description: "Compare two snapshots" },
  ]),
)
