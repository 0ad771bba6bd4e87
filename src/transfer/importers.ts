/** What an import needs to be handed in order to read another tool's data. */
import * as Context from "effect/Context"
import type * as Effect from "effect/Effect"
import type { Database } from "../store/connection/database.ts"
import type { Dump } from "../store/transfer/tables.ts"
import type { Flaw } from "./findings.ts"
import type { Vocabulary } from "./vocabulary.ts"

/** Reads the SQLite file of one tool. */
export interface DatabaseReader {
  readonly tool: string
  /** What reports call such a file. */
  readonly kind: string
  /** Whether its users know tasks by number, and not by id. */
  readonly isNumbered: boolean
  /** Given the columns of the file's `tasks` table. */
  readonly recognises: (columns: ReadonlyArray<string>) => boolean
  readonly tables: ReadonlyArray<string>
  /** Throws `InputError`. */
  readonly read: (
    file: Pick<Dump, "tables">,
    name: string,
    vocabulary: Vocabulary,
  ) => { readonly dump: Dump; readonly flaws: ReadonlyArray<Flaw> }
}

/** What came of importing a history of estimates. */
export interface HistoryImport {
  readonly imported: number
  /** How many of those estimates can learn from. */
  readonly learned: number
  readonly alreadyPresent: number
  readonly badLines: number
  readonly aliases: number
  readonly warnings: ReadonlyArray<string>
}

/** Reads one tool's history of estimates. */
export interface HistoryReader {
  readonly tool: string
  /** Whether a file is part of such a history, by its name. */
  readonly recognises: (path: string) => boolean
  readonly import: (
    path: string,
    options?: { readonly strict?: boolean | undefined; readonly dryRun?: boolean | undefined },
  ) => Effect.Effect<HistoryImport, { readonly message: string }, Database>
}

/** The readers of other tools' data. */
export class Importers extends Context.Service<
  Importers,
  {
    /** The first that recognises a file reads it. */
    readonly databases: ReadonlyArray<DatabaseReader>
    /** Where in a project's folder such a database may be. */
    readonly places: ReadonlyArray<string>
    readonly history: HistoryReader
  }
>()("snap/Importers") {}
