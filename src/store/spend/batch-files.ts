/** What one task has learnt of a batch's file at a provider, for another that uses it: sizes and ids, never content. */
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import { clock, type Stored, selectAll } from "../connection/database.ts"
import { sql } from "../connection/sql.ts"
import { batch } from "../connection/transaction.ts"

/** As long as OpenAI keeps such a file by default, in milliseconds. */
const keptFor = 30 * 86_400_000

const Row = Schema.Struct({ facts: Schema.String })

export const rememberFile = (id: string, facts: string): Stored<unknown> =>
  batch(
    [
      sql`DELETE FROM snap.batch_files WHERE at < ${clock} - ${keptFor}`,
      sql`INSERT INTO snap.batch_files (id, at, facts) VALUES (${id}, ${clock}, ${facts})
        ON CONFLICT (id) DO UPDATE SET at = excluded.at, facts = excluded.facts`,
    ],
    { announces: false },
  )

/** The facts about a file, or none. */
export const recallFile = (id: string): Stored<ReadonlyArray<string>> =>
  Effect.map(selectAll(Row, sql`SELECT f.facts FROM snap.batch_files f WHERE f.id = ${id}`), (rows) =>
    rows.map(({ facts }) => facts),
  )
