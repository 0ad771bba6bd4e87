/** The agents that have connected. */
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import { execute, exists, now, type Stored, selectAll, selectNumbers } from "../connection/database.ts"
import { type Sql, sql } from "../connection/sql.ts"
import { OptionalText } from "../tasks/rows.ts"
import { ListColumn } from "./records.ts"

const AgentRow = Schema.Struct({
  id: Schema.String,
  tags: ListColumn,
  playbook: OptionalText,
  overlays: ListColumn,
  registeredAt: Schema.Number,
  heartbeatAt: Schema.Number,
  markCursor: Schema.Number,
})
/** A connected agent. A `null` playbook is the project's default. */
export type AgentRow = typeof AgentRow.Type

const selectAgents = (condition: Sql): Stored<Array<AgentRow>> =>
  selectAll(
    AgentRow,
    sql`
      SELECT w.id, COALESCE(w.tags, '[]') AS tags, w.playbook, COALESCE(w.overlays, '[]') AS overlays,
        w.registered_at AS "registeredAt", w.heartbeat_at AS "heartbeatAt", COALESCE(w.mark_cursor, 0) AS "markCursor"
      FROM snap.workers w WHERE w.kind = 'agent' AND ${condition} ORDER BY w.registered_at DESC, w.id`,
  )

/** Newest first. */
export const allAgents: Stored<Array<AgentRow>> = selectAgents(sql`TRUE`)

/** `undefined` unless it is connected. */
export const findAgent = (id: string): Stored<AgentRow | undefined> =>
  Effect.map(selectAgents(sql`w.id = ${id}`), ([agent]) => agent)

/** Engines and agents share one set of ids. */
export const isWorkerIdTaken = (id: string): Stored<boolean> =>
  exists(sql`SELECT 1 FROM snap.workers w WHERE w.id = ${id}`)

/** Registers an agent, or registers it anew. It will hear of marks from now on. */
export const saveAgent = Effect.fnUntraced(function* (agent: Pick<AgentRow, "id" | "tags" | "playbook" | "overlays">) {
  const time = yield* now
  yield* execute(sql`
    INSERT INTO snap.workers (id, kind, tags, playbook, overlays, registered_at, heartbeat_at, mark_cursor)
    VALUES (${agent.id}, 'agent', ${JSON.stringify(agent.tags)}, ${agent.playbook}, ${JSON.stringify(agent.overlays)},
      ${time}, ${time}, (SELECT MAX(m.id) FROM snap.mark_events m))
    ON CONFLICT (id) DO UPDATE SET tags = excluded.tags, playbook = excluded.playbook, overlays = excluded.overlays,
      registered_at = excluded.registered_at, mark_cursor = excluded.mark_cursor`)
})

/** Notes that an agent was heard from, and says whether it is connected. */
export const touchAgent = Effect.fnUntraced(function* (id: string, lease: number) {
  const time = yield* now
  const touched = yield* selectNumbers(sql`
    UPDATE snap.workers SET heartbeat_at = ${time}, alive_until = ${time + lease}
    WHERE id = ${id} AND kind = 'agent' RETURNING heartbeat_at`)
  return touched.length > 0
})

/** Replaces an agent's overlays. */
export const saveOverlays = (id: string, overlays: ReadonlyArray<string>): Stored<unknown> =>
  execute(sql`UPDATE snap.workers SET overlays = ${JSON.stringify(overlays)} WHERE id = ${id}`)

/** Notes the last mark event that an agent has been told of. */
export const saveMarkCursor = (id: string, cursor: number): Stored<unknown> =>
  execute(sql`UPDATE snap.workers SET mark_cursor = ${cursor} WHERE id = ${id}`)

/** Forgets an agent. Its tasks and marks are the caller's business. */
export const deleteAgent = (id: string): Stored<unknown> =>
  execute(sql`DELETE FROM snap.workers WHERE id = ${id} AND kind = 'agent'`)
