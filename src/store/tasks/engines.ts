/** The engines that are running, as each reports itself. */
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import { clock, execute, type Stored, selectAll } from "../connection/database.ts"
import { among, columnsOf, type Sql, sql } from "../connection/sql.ts"
import { OptionalText } from "./rows.ts"

/** Each name that an engine knows, with its limits in words if it has any. */
const TaskNames = Schema.fromJsonString(Schema.Record(Schema.String, Schema.NullOr(Schema.String)))

export const EngineRow = Schema.Struct({
  id: Schema.String,
  host: Schema.String,
  pidSpace: OptionalText,
  pid: Schema.Number,
  taskNames: TaskNames,
  runId: OptionalText,
  registeredAt: Schema.Number,
  heartbeatAt: Schema.Number,
  aliveUntil: Schema.Number,
})
export type EngineRow = typeof EngineRow.Type

export type EngineIdentity = Pick<EngineRow, "id" | "host" | "pidSpace" | "pid" | "taskNames" | "runId">

/** Notes that an engine is alive, and selects the `time`. One that was given up for dead is thereby registered again. */
export const engineIsAlive = (engine: EngineIdentity, lease: number): Sql => sql`
  INSERT INTO snap.workers (id, kind, host, pid_space, pid, task_names, run_id, registered_at, heartbeat_at, alive_until)
  VALUES (${engine.id}, 'engine', ${engine.host}, ${engine.pidSpace}, ${engine.pid}, ${JSON.stringify(engine.taskNames)},
    ${engine.runId}, ${clock}, ${clock}, ${clock} + ${lease})
  ON CONFLICT (id) DO UPDATE SET heartbeat_at = excluded.heartbeat_at, alive_until = excluded.alive_until
  RETURNING heartbeat_at AS time`

/** All that are registered, including any that have died and not been noticed yet. */
export const listEngines: Stored<Array<EngineRow>> = selectAll(
  EngineRow,
  sql`SELECT ${columnsOf(EngineRow, "w")} FROM snap.workers w WHERE w.kind = 'engine' ORDER BY w.registered_at`,
)

export const removeEngines = (ids: ReadonlyArray<string>): Stored<void> =>
  Effect.asVoid(execute(sql`DELETE FROM snap.workers WHERE kind = 'engine' AND id ${among(ids)}`))
