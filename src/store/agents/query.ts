/** Running a user's SELECT: read-only, and against a deadline. */
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import { packageScript } from "../../package-file.ts"
import { signalGroup, spawnScript } from "../../platform/spawn.ts"
import { Database, execute, type Stored } from "../connection/database.ts"
import { byDialect, literal, sql } from "../connection/sql.ts"
import { transaction } from "../connection/transaction.ts"
import { QueryReply, type QueryRequest, queryRows } from "./query-rows.ts"
import { catchUpIndex } from "./search.ts"
import { selectOf, views } from "./views.ts"

/** How long a query may run, in milliseconds. */
const queryDeadline = 5000

const tooSlow: QueryReply = { problem: `The query was stopped after ${queryDeadline / 1000} seconds. Narrow it.` }
const isReply = Schema.is(QueryReply)

const inOwnProcess = (request: QueryRequest): Effect.Effect<QueryReply> =>
  Effect.callback<QueryReply>((resume) => {
    let [timer, isOver]: [ReturnType<typeof setTimeout> | undefined, boolean] = [undefined, false]
    const stop = (): void => {
      clearTimeout(timer)
      if (!isOver) signalGroup(child.pid, "SIGKILL")
      isOver = true
    }
    const finish = (reply: QueryReply): void => {
      stop()
      resume(Effect.succeed(reply))
    }
    const child = spawnScript([packageScript("store/agents/query-process")], {
      onMessage: (message) => {
        if (isReply(message)) return finish(message)
        timer = setTimeout(() => finish(tooSlow), queryDeadline)
        child.send(request)
      },
      onExit: () => {
        isOver = true
        finish({ problem: "The query's process ended with no answer; it may have run out of memory." })
      },
      onOutput: () => {},
      onOutputEnd: () => {},
    })
    return Effect.sync(stop)
  })

const onPostgres = (request: QueryRequest): Stored<QueryReply> =>
  transaction(
    "none",
    Effect.gen(function* () {
      yield* execute(sql`SET TRANSACTION READ ONLY`)
      yield* execute(literal(`SET LOCAL statement_timeout = ${queryDeadline}`))
      const { client, schema } = yield* Database
      const prelude = `WITH ${views.map((view) => `${view.name} AS NOT MATERIALIZED (${selectOf(view, "postgres", schema)})`).join(", ")}`
      // Failing rolls back, whatever came of the query.
      return yield* Effect.fail({ reply: yield* queryRows(client, { ...request, prelude }) })
    }),
  ).pipe(
    Effect.catch((outcome) => ("reply" in outcome ? Effect.succeed(outcome.reply) : Effect.fail(outcome))),
    Effect.map((reply) => ("problem" in reply && reply.problem.includes("statement timeout") ? tooSlow : reply)),
  )

/** `select` must have come from `checkedSelect`. */
export const runQuery = Effect.fnUntraced(function* (query: Pick<QueryRequest, "select" | "params" | "limit">) {
  const { dialect, file = "" } = yield* Database
  const request = { ...query, file, prelude: "" }
  if (dialect === "postgres") return yield* onPostgres(request)
  if (file === "") return { problem: "A database in memory cannot be queried." } satisfies QueryReply
  if (/_fts\b/i.test(query.select)) yield* catchUpIndex
  return yield* inOwnProcess(request)
})

/** The version of SQLite or PostgreSQL. */
export const databaseVersion: Stored<string> = Effect.map(
  execute(
    byDialect({
      sqlite: sql`SELECT sqlite_version() AS version`,
      postgres: sql`SELECT current_setting('server_version') AS version`,
    }),
  ),
  ([row]) => String(row?.version),
)
