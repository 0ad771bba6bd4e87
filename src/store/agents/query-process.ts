/** The process that runs one query on SQLite. Neither driver can interrupt a statement, but a process can be killed. */
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import { exitWhenOrphaned } from "../../platform/parent.ts"
import { connectSqlite } from "../../platform/sqlite.ts"
import { driverMessage } from "../connection/errors.ts"
import { QueryRequest, queryRows } from "./query-rows.ts"
import { selectOf, views } from "./views.ts"

const answer = Effect.fnUntraced(
  function* (request: QueryRequest) {
    const client = yield* connectSqlite({ filename: request.file, readonly: true, busyTimeout: 2000 })
    for (const view of views) yield* client.unsafe(`CREATE TEMP VIEW ${view.name} AS ${selectOf(view, "sqlite")}`)
    yield* client.unsafe("PRAGMA query_only = ON")
    yield* client.unsafe("PRAGMA hard_heap_limit = 268435456")
    return yield* queryRows(client, request)
  },
  Effect.scoped,
  Effect.catch((error) => Effect.succeed({ problem: driverMessage(error) })),
)

// It listens until it is killed. If it ended by itself, the news of its exit could overtake its answer.
process.on("message", async (message) => {
  process.send?.(await Effect.runPromise(answer(Schema.decodeUnknownSync(QueryRequest)(message))))
})
process.on("disconnect", () => process.exit(1))
exitWhenOrphaned()
process.send?.("ready")
