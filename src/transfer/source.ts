/** Recognising a file by its content, and reading it as a dump. */

import { existsSync, statSync } from "node:fs"
import { writeFile } from "node:fs/promises"
import * as Effect from "effect/Effect"
import { byteChunks, nameOf } from "../input/bytes.ts"
import { InputError, inputError, reading } from "../input/error.ts"
import { readJson } from "../input/json.ts"
import { copyDatabase, isSqlite, openingOf, scratchFile } from "../input/private-copy.ts"
import { Database } from "../store/connection/database.ts"
import { openSqlite } from "../store/connection/sqlite.ts"
import { readDump } from "../store/transfer/dump.ts"
import { foreignColumnNames, foreignTableNames, inForeignFile, readForeignTables } from "../store/transfer/foreign.ts"
import type { Dump } from "../store/transfer/tables.ts"
import type { Flaw } from "./findings.ts"
import { fromSnapshot } from "./from-snapshot.ts"
import { Importers } from "./importers.ts"
import type { Vocabulary } from "./vocabulary.ts"

/** A file that has been read. */
export interface Source {
  /** What messages call it. */
  readonly name: string
  /** "snapshot", "snap database", or the kind that a reader gave. */
  readonly kind: string
  /** Whether its tasks have only numbers to go by. */
  readonly isNumbered: boolean
  /** The project's names, by which it was read. */
  readonly vocabulary: Vocabulary
  readonly dump: Dump
  readonly flaws: ReadonlyArray<Flaw>
}

/** The default limit on a source once unpacked. Deno cannot hold a longer text. */
const defaultMaxSourceBytes = 500 * 2 ** 20

/** Who reads a SQLite file: snap itself, another tool's reader, or nobody. Opening may change it, so give it a copy. */
export const readerOf = Effect.fnUntraced(function* (copy: string) {
  const [tables, columns] = yield* inForeignFile(copy, Effect.all([foreignTableNames, foreignColumnNames("tasks")]))
  if (tables.includes("snap_migrations")) return "snap" as const
  return (yield* Importers).databases.find(({ recognises }) => recognises(columns))
})

const readDatabase = (
  copy: string,
  name: string,
  vocabulary: Vocabulary,
): Effect.Effect<Source, InputError, Importers> =>
  Effect.gen(function* () {
    const reader = yield* readerOf(copy)
    if (reader === undefined) {
      const others = (yield* Importers).databases.map(({ tool }) => `${tool}'s`).sort()
      return yield* inputError(name, "syntax", `is a SQLite file, but not snap's, ${others.join(" or ")}`)
    }
    if (reader === "snap") {
      // Opening brings an older snap's copy up to date.
      const dump = yield* Effect.provideServiceEffect(readDump, Database, openSqlite(copy, {}))
      return { name, kind: "snap database", isNumbered: false, vocabulary, dump, flaws: [] } satisfies Source
    }
    const tables = yield* inForeignFile(copy, readForeignTables(reader.tables))
    const read = yield* reading(() => reader.read({ tables }, name, vocabulary))
    return { name, kind: reader.kind, isNumbered: reader.isNumbered, vocabulary, ...read } satisfies Source
  }).pipe(
    Effect.scoped,
    Effect.catchTag(["StoreError", "DatabaseRefused"], ({ message }) => {
      const cause = message.replaceAll(copy, name).replace(/^.*? failed: | Choose another with .*$/g, "")
      return inputError(name, "damaged", `cannot be read: ${cause}`)
    }),
  )

/** What is wrong from its very start is more likely another kind of file, such as a zip or SQL, than a bad snapshot. */
const withKindsOfSource = (error: InputError): InputError => {
  const { source, problem, line, message } = error
  if (problem === "too-large" || (line ?? 1) > 1) return error
  const kinds = "snap reads a JSON snapshot or a SQLite file, plain or gzipped."
  return new InputError({ source, problem, line, message: `${message}\n  ${kinds}` })
}

/** Reads a path, or standard input for `-`. Nothing at or beside the path is written, nor opened by SQLite. */
export const readSource = Effect.fnUntraced(function* (
  path: string,
  vocabulary: Vocabulary,
  maxBytes: number = defaultMaxSourceBytes,
) {
  const name = nameOf(path)
  const copy = yield* scratchFile
  const holdsDatabase = yield* reading(async () => {
    // Looking into a pipe would use up its opening.
    const isFile = path !== "-" && existsSync(path) && statSync(path).isFile()
    if (isFile && isSqlite(await openingOf(path, 16))) await copyDatabase(path, copy)
    else await writeFile(copy, byteChunks(path, { maxBytes }), { mode: 0o600 })
    return isSqlite(await openingOf(copy, 16))
  }).pipe(
    Effect.mapError((error) =>
      error.problem === "too-large"
        ? inputError(name, "too-large", `${error.message.slice(name.length + 2)}. Raise it with --max-size.`)
        : error,
    ),
  )
  if (holdsDatabase) return yield* readDatabase(copy, name, vocabulary)
  const json = yield* Effect.mapError(readJson(copy, { name, maxBytes }), withKindsOfSource)
  const source: Source = {
    name,
    kind: "snapshot",
    isNumbered: false,
    vocabulary,
    ...(yield* reading(() => fromSnapshot(json, name, vocabulary, Date.now()))),
  }
  return source
}, Effect.scoped)
