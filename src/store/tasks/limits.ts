/**
 * Concurrency and rate limits. A lane is the tasks that share one limit. Tasks of a full keyed lane are held out of
 * the ready index, so that a million of them cost the tasks behind them nothing. A claim does all this in
 * its turn at the task name.
 */
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import { execute, now, type Stored, selectAll } from "../connection/database.ts"
import { skippingLocked, takeTurn } from "../connection/locks.ts"
import { among, byDialect, limitTo, rowsOf, sql } from "../connection/sql.ts"
import { transaction } from "../connection/transaction.ts"
import { closeEndedOccurrences, isNewOccurrence, openOccurrences } from "./occurrences.ts"
import { type Candidate, inRun, readyTasks } from "./ready.ts"
import { OptionalNumber } from "./rows.ts"

export interface Limit {
  /** `occurrence` counts the occurrences of a cron task that are under way, running or not. */
  readonly kind: "concurrency" | "rate" | "occurrence"
  readonly limit: number
  /** The period of a rate limit, in milliseconds. */
  readonly per?: number | undefined
  /** Gives a task's key, or nothing if the limit is not for that task. Without it, all tasks of the name share a lane. */
  readonly keyOf?: ((task: Candidate) => Stored<string | undefined>) | undefined
}

export const occurrenceLimit = (limit: number): Limit => ({
  kind: "occurrence",
  limit,
  keyOf: ({ num }) => Effect.map(isNewOccurrence(num), (isNew) => (isNew ? "" : undefined)),
})

interface Lane {
  readonly id: string
  readonly limit: Limit
}

/** A task that its limits let start, and the lanes that it will use. */
export interface Admitted {
  readonly task: Candidate
  readonly lanes: ReadonlyArray<Lane>
}

/** Task names hold no spaces. */
const laneOf = (name: string, limit: Limit, key = ""): Lane => ({ id: `${limit.kind} ${name} ${key}`, limit })

const Usage = Schema.Struct({ lane: Schema.String, used: Schema.Number, freeAt: OptionalNumber })

/** How many more tasks each lane takes, counting those admitted in this transaction. */
class Rooms {
  private readonly rooms = new Map<string, { room: number; freeAt: number | null }>()

  readonly load = Effect.fnUntraced(function* (this: Rooms, lanes: ReadonlyArray<Lane>) {
    const unknown = [...new Map(lanes.map((lane) => [lane.id, lane])).values()].filter(({ id }) => !this.rooms.has(id))
    if (unknown.length === 0) return
    for (const { id, limit } of unknown) if (limit.kind === "occurrence") yield* closeEndedOccurrences(id)
    const ids = among(unknown.map((lane) => lane.id))
    const usages = yield* selectAll(
      Usage,
      sql`
        SELECT t.lane, COUNT(*) AS used, CAST(NULL AS BIGINT) AS "freeAt" FROM snap.tasks t
        WHERE t.lane ${ids} GROUP BY t.lane
        UNION ALL
        SELECT o.lane, COUNT(*), NULL FROM snap.open_occurrences o WHERE o.lane ${ids} GROUP BY o.lane
        UNION ALL
        SELECT s.lane, COUNT(*), MIN(s.expires_at) FROM snap.rate_starts s
        WHERE s.lane ${ids} AND s.expires_at > ${yield* now} GROUP BY s.lane`,
    )
    const byLane = new Map(usages.map((usage) => [usage.lane, usage]))
    for (const { id, limit } of unknown) {
      this.rooms.set(id, { room: limit.limit - (byLane.get(id)?.used ?? 0), freeAt: byLane.get(id)?.freeAt ?? null })
    }
  })

  room(lane: Lane): number {
    return this.rooms.get(lane.id)?.room ?? 0
  }

  /** When a full rate lane next has room. A concurrency lane has no such time. */
  freeAt(lane: Lane): number | undefined {
    return this.room(lane) > 0 ? undefined : (this.rooms.get(lane.id)?.freeAt ?? undefined)
  }

  take(lane: Lane): void {
    const entry = this.rooms.get(lane.id)
    if (entry) entry.room--
  }
}

const LaneId = Schema.Struct({ lane: Schema.String })
const mostLanesPerClaim = 2000

/** Returns to the ready index as many held tasks as their lanes now have room for. */
const releaseHeld = Effect.fnUntraced(function* (
  name: string,
  keyed: ReadonlyArray<Limit>,
  runId: string | undefined,
  rooms: Rooms,
) {
  const due = yield* selectAll(
    LaneId,
    sql`SELECT h.lane FROM snap.held_lanes h WHERE h.name = ${name} AND h.check_at <= ${yield* now}
        ORDER BY h.check_at DESC ${limitTo(mostLanesPerClaim)}`,
  )
  const lanes = due.flatMap(({ lane }) =>
    keyed.filter((limit) => lane.startsWith(limit.kind)).map((limit) => ({ id: lane, limit })),
  )
  yield* rooms.load(lanes)
  for (const lane of lanes) {
    const freeAt = rooms.freeAt(lane)
    if (freeAt !== undefined)
      yield* execute(sql`UPDATE snap.held_lanes SET check_at = ${freeAt} WHERE lane = ${lane.id}`)
    if (rooms.room(lane) <= 0) continue
    yield* execute(sql`
      UPDATE snap.tasks SET held_by = NULL WHERE num IN (
        SELECT t.num FROM snap.tasks t WHERE t.held_by = ${lane.id} ${inRun(sql`t`, runId)}
        ORDER BY t.priority DESC, t.num ${limitTo(rooms.room(lane))} ${skippingLocked("touch")})`)
    yield* execute(sql`
      DELETE FROM snap.held_lanes
      WHERE lane = ${lane.id} AND NOT EXISTS (SELECT 1 FROM snap.tasks t WHERE t.held_by = ${lane.id})`)
  }
})

const hold = Effect.fnUntraced(function* (name: string, held: ReadonlyArray<{ num: number; lane: string }>) {
  if (held.length === 0) return
  yield* execute(sql`
    UPDATE snap.tasks AS t SET held_by = r.lane
    FROM ${rowsOf(held, { num: ["BIGINT", (task) => task.num], lane: ["TEXT", (task) => task.lane] })} r
    WHERE t.num = r.num`)
  const lanes = [...new Set(held.map((task) => task.lane))]
  yield* execute(sql`
    INSERT INTO snap.held_lanes (lane, name, check_at)
    SELECT r.lane, ${name}, ${yield* now} FROM ${rowsOf(lanes, { lane: ["TEXT", (lane) => lane] })} r WHERE TRUE
    ON CONFLICT DO NOTHING`)
})

/** Bounds one transaction; the next claim goes on where this one stopped. */
const [widestLook, mostLooks] = [4000, 8]

/** Up to `count` ready tasks of one name that its limits let start. `more` says that looking again may find others. */
export const admit = Effect.fnUntraced(function* (
  name: string,
  limits: ReadonlyArray<Limit>,
  runId: string | undefined,
  count: number,
) {
  const rooms = new Rooms()
  const shared = limits.filter((limit) => limit.keyOf === undefined).map((limit) => laneOf(name, limit))
  const keyed = limits.filter((limit) => limit.keyOf !== undefined)
  yield* rooms.load(shared)
  const wanted = Math.min(count, ...shared.map((lane) => rooms.room(lane)))
  const admitted: Array<Admitted> = []
  if (wanted <= 0) return { admitted, more: false }
  if (keyed.length > 0) yield* releaseHeld(name, keyed, runId, rooms)

  const taken = new Set<number>()
  for (let look = 0, width = wanted; look < mostLooks; look++, width = Math.min(width * 4, widestLook)) {
    const asked = taken.size + width
    const front = yield* readyTasks([name], runId, asked)
    const fresh: Array<Admitted> = []
    for (const task of front.filter(({ num }) => !taken.has(num))) {
      if (task.result !== null) {
        // It starts nothing, and is claimed apart from the limits.
        taken.add(task.num)
        continue
      }
      const lanes = [...shared]
      for (const limit of keyed) {
        const key = limit.keyOf && (yield* limit.keyOf(task))
        if (key !== undefined) lanes.push(laneOf(name, limit, key))
      }
      fresh.push({ task, lanes })
    }
    yield* rooms.load(fresh.flatMap(({ lanes }) => lanes))

    const held: Array<{ num: number; lane: string }> = []
    for (const entry of fresh) {
      if (admitted.length === wanted) break
      const full = entry.lanes.find((lane) => rooms.room(lane) <= 0)
      if (full !== undefined) {
        held.push({ num: entry.task.num, lane: full.id })
        continue
      }
      for (const lane of entry.lanes) rooms.take(lane)
      admitted.push(entry)
      taken.add(entry.task.num)
    }
    yield* hold(name, held)
    if (admitted.length === wanted || front.length < asked) return { admitted, more: false }
  }
  return { admitted, more: true }
})

const keptStarts = 10_000

/** Counts claimed tasks against their lanes. */
export const occupy = Effect.fnUntraced(function* (claimed: ReadonlyArray<Admitted>) {
  if (claimed.length === 0) return
  const time = yield* now
  const uses = claimed.flatMap(({ task, lanes }) => lanes.map((lane) => ({ num: task.num, ...lane })))
  const running = uses.filter((use) => use.limit.kind === "concurrency")
  const started = uses.filter((use) => use.limit.kind === "rate")
  const occurrences = uses.filter((use) => use.limit.kind === "occurrence")
  if (occurrences.length > 0) yield* openOccurrences(occurrences)
  if (running.length > 0) {
    yield* execute(sql`
      UPDATE snap.tasks AS t SET lane = r.lane
      FROM ${rowsOf(running, { num: ["BIGINT", (use) => use.num], lane: ["TEXT", (use) => use.id] })} r
      WHERE t.num = r.num`)
  }
  if (started.length > 0) {
    // Other names' claims may have read the clock a little earlier, and still count what has just run out.
    const row = byDialect({ sqlite: sql`rowid`, postgres: sql`ctid` })
    yield* execute(sql`
      DELETE FROM snap.rate_starts WHERE ${row} IN (
        SELECT ${row} FROM snap.rate_starts WHERE expires_at <= ${time - keptStarts} ${skippingLocked("change")})`)
    yield* execute(sql`
      INSERT INTO snap.rate_starts (lane, expires_at)
      SELECT * FROM ${rowsOf(started, {
        lane: ["TEXT", (use) => use.id],
        expires_at: ["BIGINT", (use) => time + (use.limit.per ?? 0)],
      })} r`)
  }
})

/** Frees tasks that are held under a limit which their definition no longer has. */
export const releaseObsoleteLanes = (limitsByName: ReadonlyMap<string, ReadonlyArray<Limit>>): Stored<void> =>
  transaction(
    "rows",
    Effect.gen(function* () {
      const lanes = yield* selectAll(
        LaneId,
        sql`SELECT h.lane FROM snap.held_lanes h WHERE h.name ${among([...limitsByName.keys()])}`,
      )
      const obsolete = lanes
        .map(({ lane }) => lane)
        .filter((lane) => {
          const [kind, name = ""] = lane.split(" ")
          return !limitsByName.get(name)?.some((limit) => limit.kind === kind && limit.keyOf !== undefined)
        })
      if (obsolete.length === 0) return
      for (const name of new Set(obsolete.map((lane) => lane.split(" ")[1]).sort()))
        yield* takeTurn(`limits of ${name}`)
      yield* execute(sql`UPDATE snap.tasks SET held_by = NULL WHERE held_by ${among(obsolete)}`)
      yield* execute(sql`DELETE FROM snap.held_lanes WHERE lane ${among(obsolete)}`)
    }),
  )
