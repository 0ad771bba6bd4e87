import { join } from "node:path"
import * as Effect from "effect/Effect"
import * as ManagedRuntime from "effect/ManagedRuntime"
import { execute } from "../../src/store/connection/database.ts"
import { databaseLayer } from "../../src/store/connection/open.ts"
import { literal } from "../../src/store/connection/sql.ts"
import { transaction } from "../../src/store/connection/transaction.ts"
import { tempFolder } from "./cli.ts"
import { newSharedDatabase } from "./postgres.ts"

/** For `describe.each(dialects)`: one suite, both databases. */
export const dialects = ["sqlite", "postgres"]

/** A connection to a database, for `await using`. `run` runs a store Effect; `query` runs plain SQL. */
export const connect = (db) => {
  const runtime = ManagedRuntime.make(databaseLayer({ db }))
  return {
    run: (effect) => runtime.runPromise(effect),
    query: (text) => runtime.runPromise(execute(literal(text))),
    /** Calls `act` at a moment when no other process is inside a write. */
    whileLocked: (act) =>
      runtime.runPromise(
        transaction(
          "graph",
          Effect.promise(async () => act()),
        ),
      ),
    [Symbol.asyncDispose]: () => runtime.dispose(),
  }
}

/** A new database with a folder to work in, for `await using`. `db` is what `--db` takes. */
export const newDatabase = async (dialect = "sqlite") => {
  const folder = tempFolder()
  const db = dialect === "sqlite" ? join(folder.path, ".snap/snap.db") : await newSharedDatabase()
  const connection = connect(db)
  return {
    ...connection,
    db,
    folder: folder.path,
    [Symbol.asyncDispose]: async () => {
      await connection[Symbol.asyncDispose]()
      folder[Symbol.dispose]()
    },
  }
}
