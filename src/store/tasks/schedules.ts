/** How far each cron task's occurrences have been enqueued. During a deploy one name may have two schedules. */
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import type { Draft } from "../../graph/draft.ts"
import { execute, exists, type Stored, selectAll } from "../connection/database.ts"
import { takeTurn } from "../connection/locks.ts"
import { among, sql } from "../connection/sql.ts"
import { transaction, write } from "../connection/transaction.ts"
import { enqueueGraph } from "./enqueue.ts"

export interface Coverage {
  /** `undefined` for a schedule that is new, which has no past to catch up on. */
  readonly until: number | undefined
  /** Whether the name has another schedule too. */
  readonly hasRival: boolean
  /** Whether this is the schedule of the name that was served last. */
  readonly isCurrent: boolean
}

const Covered = Schema.Struct({ cron: Schema.String, until: Schema.Number })

export const coverageOf = (name: string, cron: string): Stored<Coverage> =>
  Effect.map(
    selectAll(Covered, sql`SELECT s.cron, s.covered_until AS "until" FROM snap.schedules s WHERE s.name = ${name}`),
    (rows) => {
      const until = rows.find((row) => row.cron === cron)?.until
      const isCurrent = until !== undefined && rows.every((row) => row.until <= until)
      return { until, hasRival: rows.some((row) => row.cron !== cron), isCurrent }
    },
  )

/** Another schedule of the name that nobody has served for this long is forgotten. */
const forgottenAfter = 86_400_000

const markCovered = Effect.fnUntraced(function* (name: string, cron: string, until: number) {
  yield* execute(
    sql`DELETE FROM snap.schedules WHERE name = ${name} AND (cron = ${cron} OR covered_until < ${until - forgottenAfter})`,
  )
  yield* execute(sql`INSERT INTO snap.schedules (name, cron, covered_until) VALUES (${name}, ${cron}, ${until})`)
})

/** The occurrences to enqueue, with their secrets sealed, and the time up to which all are then dealt with. */
export interface Occurrences {
  readonly drafts: ReadonlyArray<Draft>
  readonly coveredUntil: number
}

/** Enqueues what `plan` finds due, given how far the schedule is covered. Gives how far it is covered then. */
export const enqueueOccurrences = <E>(
  name: string,
  cron: string,
  plan: (coverage: Coverage) => Stored<Occurrences, E>,
) =>
  transaction(
    "rows",
    Effect.gen(function* () {
      yield* takeTurn(`schedule of ${name}`)
      const { drafts, coveredUntil } = yield* plan(yield* coverageOf(name, cron))
      if (drafts.length > 0) yield* enqueueGraph(drafts)
      yield* markCovered(name, cron, coveredUntil)
      return coveredUntil
    }),
  )

/** For tasks that have no schedule any more. It writes only if one of them had. */
export const forgetSchedules = Effect.fnUntraced(function* (names: ReadonlyArray<string>) {
  const theirs = sql`FROM snap.schedules WHERE name ${among(names)}`
  if (yield* exists(sql`SELECT 1 ${theirs}`)) yield* write(execute(sql`DELETE ${theirs}`))
})
